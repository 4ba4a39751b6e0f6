"""The compiled loops of the power model."""
