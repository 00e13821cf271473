"""Formulas for people to read: indices stay subscripts and sums, and `let`s keep their names."""
