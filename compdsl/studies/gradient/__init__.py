"""Gradients by the adjoint: one forward and one backward run, however many settings there are."""

from compdsl.studies.gradient.request import gradient
from compdsl.studies.gradient.tape import Tape

__all__ = ["Tape", "gradient"]
