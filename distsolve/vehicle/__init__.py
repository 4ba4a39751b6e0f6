"""The rules of one battery, whatever problem it is in."""
