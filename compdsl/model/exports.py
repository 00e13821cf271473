"""`Model`'s methods for: the model for other programs."""

from compdsl.model.base import ModelBase


class ExportsMethods(ModelBase):
    pass
