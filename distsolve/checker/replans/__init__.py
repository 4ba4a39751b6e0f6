"""What a re-plan had to take as given, and what was left for it to choose."""
