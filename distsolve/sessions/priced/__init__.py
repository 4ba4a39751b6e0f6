"""`priced`: an augmented Lagrangian over column pools, a dive, and ejection chains."""
