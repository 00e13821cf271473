"""Exact work on a System, with sympy."""
