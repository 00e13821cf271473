"""The checked, immutable form of a model, which every later stage reads."""
