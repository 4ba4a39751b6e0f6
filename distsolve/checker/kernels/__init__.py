"""The compiled loop of the checker."""
