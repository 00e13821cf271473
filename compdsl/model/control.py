"""`Model`'s methods for: optimal control."""

from compdsl.model.base import ModelBase


class ControlMethods(ModelBase):
    pass
