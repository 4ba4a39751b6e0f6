"""The tables of the sites: their limits, loads, solar, storage and demand charges."""
