"""The search on one component. `recipe` has its steps."""
