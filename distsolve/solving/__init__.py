"""What any method runs within: its deadline, its tasks and its log."""
