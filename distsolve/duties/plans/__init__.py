"""Plans for duties: of one problem, in the instance's own terms, and as a warm start."""
