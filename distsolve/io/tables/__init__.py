"""From bytes to typed columns: cells, headers, units and times."""
