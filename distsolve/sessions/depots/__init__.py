"""For a fleet in which no vehicle can reach two sites, each site is a problem of its own."""
