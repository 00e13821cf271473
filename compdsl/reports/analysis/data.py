"""Results as plain data for JSON."""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from compdsl.results.equilibria import Equilibria
from compdsl.results.ngm import NextGeneration
from compdsl.results.statements import Statement
from compdsl.symbolic.printing import readable


def plain_fields(result: Any) -> dict[str, Any]:
    if isinstance(result, Equilibria):
        return {"complete": result.complete, "notes": _plain(result.notes), "points": [*map(_plain, result)]}
    return {each.name: _plain(getattr(result, each.name)) for each in fields(result)}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, Statement):
        return {"key": value.key, "text": value.text}
    if isinstance(value, NextGeneration):
        return value.to_dict()
    if isinstance(value, Equilibria) or is_dataclass(value):
        return plain_fields(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return _plain(value.tolist()) if hasattr(value, "tolist") else readable(value)
