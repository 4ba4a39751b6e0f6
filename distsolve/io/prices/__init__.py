"""From price files to a price for each station and slot."""
