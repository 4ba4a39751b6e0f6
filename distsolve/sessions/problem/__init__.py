"""The instance in the form for computing, and the rules of a session."""
