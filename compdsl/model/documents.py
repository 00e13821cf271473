"""`Model`'s methods for: reports."""

from compdsl.model.base import ModelBase


class DocumentsMethods(ModelBase):
    pass
