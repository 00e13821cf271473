"""The stiff stepper's linear systems for large models, by SuperLU."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from compdsl.solvers.tableaus import RODAS5P_GAMMA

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
        self._factors = None

    def factor(self) -> None:
        s, size = self._state, self._state.unknowns
        diagonal = np.where(np.arange(size) < s.n, 1.0 / (RODAS5P_GAMMA * s.h), 1.0)
        values = np.bincount(self._place_of, np.concatenate([diagonal, -self._entries[self._used]]))
        try:
            self._factors = splu(csc_array((values, *self._structure), shape=(size, size)), diag_pivot_thresh=0.0)
        except RuntimeError:
            return
        s.succeeded = 1

    def solve(self) -> None:
        if self._factors is not None:
            self._vector[:] = self._factors.solve(self._vector)
            self._state.succeeded = 1
