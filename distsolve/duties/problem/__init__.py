"""An instance with duties as arrays, and its parts."""
