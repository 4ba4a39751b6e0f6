"""The fluid relaxation by decomposition, for a component that is too large for one model."""
