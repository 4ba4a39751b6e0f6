"""One instance with other values: what each costs, and the least that serves the fleet."""
