"""`Model`'s methods for: stochastic runs."""

from compdsl.model.base import ModelBase


class StochasticMethods(ModelBase):
    pass
