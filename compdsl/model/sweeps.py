"""`Model`'s methods for: many runs at once."""

from compdsl.model.base import ModelBase


class SweepsMethods(ModelBase):
    pass
