"""A System as straight-line statements over flat arrays: what to compute, before how to print it."""

from compdsl.codegen.program.assemble import Program, lower

__all__ = ["Program", "lower"]
