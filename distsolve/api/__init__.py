"""`solve` and `check`, and one solve from its job to its checked plan."""
