"""What is particular to a plan whose vehicles charge where they stand, in any number of stays."""
