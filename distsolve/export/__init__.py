"""A plan as profiles for the chargers."""
