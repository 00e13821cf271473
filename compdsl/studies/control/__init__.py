"""Optimal control."""

from compdsl.studies.control.problem import ControlProblem
from compdsl.studies.control.request import optimal_cost, optimize

__all__ = ["ControlProblem", "optimal_cost", "optimize"]
