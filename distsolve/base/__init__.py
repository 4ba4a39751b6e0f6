"""Small tools that know nothing of charging."""
