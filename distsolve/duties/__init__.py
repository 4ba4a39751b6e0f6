"""Duties: vehicles that drive trips, and may charge in each stay at the place where they stand."""
