"""`Model`'s methods for: equilibria, stability, thresholds and bifurcations."""

from compdsl.model.base import ModelBase


class AnalysisMethods(ModelBase):
    pass
