"""A plan as one page that opens offline."""
