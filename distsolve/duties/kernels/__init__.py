"""The compiled loops of duties."""
