"""What is particular to a plan of single visits: drives, and the choice of a station."""
