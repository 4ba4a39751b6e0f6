"""The rules of a site, written once for all solvers.

The seam is the load of each circuit in each slot. Vehicles produce it, and each rule turns into
rows that limit it or put a price on it. `rules` lists them.
"""
