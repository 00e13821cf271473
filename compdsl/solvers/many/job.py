"""What either way of making many runs is asked for, and how a structure reaches native code."""

import ctypes
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.datamodel.models import RecordModel
from numba.extending import intrinsic, register_model
from numpy.typing import NDArray

from compdsl.solvers.problem import Array

_S = TypeVar("_S", bound=ctypes.Structure)

# How a run ended. Above 0 it has no values.
REMARKABLE, FINE, BAD_VALUES, UNSOLVED, WAITING = range(-1, 4)

Reals = Any
Integers = Any
Bytes = Any

_KINDS = {"int": types.int64, "float": types.float64, "Reals": types.CPointer(types.float64)}
_KINDS |= {"Integers": types.CPointer(types.int64), "Bytes": types.CPointer(types.int8)}


class Options(NamedTuple):
    rtol: float
    atol: float | None
    method: str
    max_steps: int


class Job(NamedTuple):
    """Make each run whose `status` is `WAITING`, from its row of `rows`.

    `out` is run × time × the leading states, or the outputs from `first_output` on. `peaks` is run × (time, value) ×
    the leading states, of which there may be none. `check` is called now and then, and may raise.
    """

    rows: Array
    times: Array
    out: Array
    first_output: int | None
    peaks: Array
    status: NDArray[np.int8]
    check: Callable[[], None]


class _Structure(types.Record):  # type: ignore[misc]
    """A record with pointers among its fields, for which NumPy has no type."""

    @property
    def dtype(self) -> np.dtype[np.void]:
        return np.dtype((np.void, self.size))


register_model(_Structure)(RecordModel)


def native_view(structure: type[_S], kinds: Mapping[str, Any] = {}) -> Callable[[int], _S]:
    """Lay out a class by its annotations, and return the native function from an address to an instance."""
    fields, kinds = dict(structure.__annotations__), {**_KINDS, **kinds}
    structure._fields_ = [(name, ctypes.c_double if fields[name] == "float" else ctypes.c_int64) for name in fields]
    parts = [(name, {"type": kinds[kind], "offset": 8 * place}) for place, (name, kind) in enumerate(fields.items())]
    record = _Structure(parts, 8 * len(fields), True)
    record.name = structure.__name__

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], ir.ArrayType(ir.IntType(8), record.size).as_pointer())

    return cast(Callable[[int], _S], intrinsic(lambda _, address: (record(types.int64), generate)))
