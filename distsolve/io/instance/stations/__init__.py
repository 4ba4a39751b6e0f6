"""The tables of the stations: where they are, and what their chargers can do."""
