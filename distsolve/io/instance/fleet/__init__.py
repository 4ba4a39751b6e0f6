"""The tables of the vehicles: their batteries, windows, trips and readings."""
