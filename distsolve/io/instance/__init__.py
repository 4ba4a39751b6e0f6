"""From the tables of either form to an `Instance`."""
