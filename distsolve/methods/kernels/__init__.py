"""Loops that numba compiles. They see only arrays, and hold no state between calls."""
