"""`exact`: column generation, reduced-cost fixing, and branch and bound."""
