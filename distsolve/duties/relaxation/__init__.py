"""The linear model that allocates energy, and the bound that its duals prove."""
