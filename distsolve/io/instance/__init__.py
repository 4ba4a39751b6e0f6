"""From the tables of either form to those of an instance."""
