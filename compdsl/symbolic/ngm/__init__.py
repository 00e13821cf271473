"""What can be said of the reproduction number without values: its structure, which needs no sympy, and its formulas."""
