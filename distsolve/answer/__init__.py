"""From what any method has found to the tables and the summary of a plan."""
