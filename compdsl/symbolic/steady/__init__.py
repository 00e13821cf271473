"""Exact algebra on a model at rest: conserved totals, all equilibria, closed forms and inequalities."""
