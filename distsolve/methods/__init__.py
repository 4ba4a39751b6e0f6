"""The planning methods and the models that they share."""
