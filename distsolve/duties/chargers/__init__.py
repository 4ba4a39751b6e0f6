"""Who holds which charger, and when."""
