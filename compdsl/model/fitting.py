"""`Model`'s methods for: fitting to data."""

from compdsl.model.base import ModelBase


class FittingMethods(ModelBase):
    pass
