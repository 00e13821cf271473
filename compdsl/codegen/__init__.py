"""From a System to source code."""
