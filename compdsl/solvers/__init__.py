"""Integrators over raw arrays and kernel addresses. They know no spec."""
