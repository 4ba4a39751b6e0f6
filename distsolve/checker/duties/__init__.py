"""The check of a plan for duties."""
