"""The models that an engine solves: of one station or site, and of any set of options."""
