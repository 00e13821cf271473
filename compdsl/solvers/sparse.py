"""The stiff stepper's linear systems for large models, by SuperLU."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from compdsl.solvers.collocation import SHIFTS, SYSTEMS

if TYPE_CHECKING:
    from compdsl.solvers.integration import Integration


class SparseSolver:
    """Like the dense solver, it keeps to the diagonal for pivots."""

    def __init__(self, integration: "Integration") -> None:
        self._state, arrays = integration.state, integration.arrays
        self._entries, self._vector = arrays["entries"], arrays["vector"]
        size = self._state.unknowns
        self._used = arrays["entry_rows"] >= 0
        rows = np.concatenate([np.arange(size), arrays["entry_rows"][self._used]])
        columns = np.concatenate([np.arange(size), arrays["entry_columns"][self._used]])
        places, self._place_of = np.unique(columns * size + rows, return_inverse=True)
        self._structure = (places % size, np.searchsorted(places, np.arange(size + 1) * size))
        self._factors: list[Any] = []

    def factor(self) -> None:
        s, size = self._state, self._state.unknowns
        is_state = np.arange(size) < s.n
        fixed = np.bincount(self._place_of, np.concatenate([~is_state, -self._entries[self._used]]))
        self._factors = []
        for shift in (SHIFTS[0].real, *SHIFTS[1:]):
            values = fixed.astype(type(shift))
            values[self._place_of[: s.n]] += shift / s.h
            try:
                matrix = csc_array((values, *self._structure), shape=(size, size))
                self._factors.append(splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0))
            except RuntimeError:
                return
        s.succeeded = 1

    def solve(self) -> None:
        blocks = self._vector[: self._state.unknowns]
        blocks[:, 0] = self._factors[0].solve(blocks[:, 0])
        for system, factors in enumerate(self._factors[1:], 1):
            solved = factors.solve(blocks[:, system] + 1j * blocks[:, SYSTEMS + system])
            blocks[:, system], blocks[:, SYSTEMS + system] = solved.real, solved.imag
