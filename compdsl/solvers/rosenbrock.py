"""One attempt at a Rosenbrock step, for stiff models."""

import math

import numpy as np

from compdsl.solvers import tableaus
from compdsl.solvers.dense import segment, slope, value
from compdsl.solvers.explicit import ZEROS
from compdsl.solvers.inputs import instant, run_kernel
from compdsl.solvers.native import call_routine, combinations, inlined, native, shifted, state_at
from compdsl.solvers.state import HEADER, TERMS, Reals, State

_GAMMA = tableaus.RODAS5P_GAMMA
_NODES = np.array(tableaus.RODAS5P_NODES)
_TIME_WEIGHTS = np.array(tableaus.RODAS5P_TIME_WEIGHTS)
_STAGES = len(_NODES)
_stage = combinations(tableaus.RODAS5P_STAGES)
_couple = combinations(tableaus.RODAS5P_COUPLING)
_dense_term = combinations(tableaus.RODAS5P_DENSE)


def rosenbrock_step(address: int) -> int:
    s = state_at(address)
    n, width, h, k, y = s.n, s.width, s.h, s.stages, s.y
    s.error = math.inf
    if not _factor(s):
        return 0
    by_time = shifted(k, _STAGES * width)
    _differentiate_by_time(s, by_time)
    for stage in range(_STAGES):
        row, f = shifted(k, stage * width), s.f
        if stage:
            _stage(stage, s.sample, y, 1.0, k, width)
            f = s.scratch
            run_kernel(s, s.rhs, s.t_new if _NODES[stage] == 1.0 else s.t + _NODES[stage] * h, s.sample, f)
        _couple(stage, row, f, 1.0 / h, k, width)
        for i in range(n):
            row[i] += h * _TIME_WEIGHTS[stage] * by_time[i]
        _solve(s, row)
    s.evaluations += _STAGES - 1
    _stage(_STAGES, s.y_new, y, 1.0, k, width)
    s.error = _norm(s, shifted(k, (_STAGES - 1) * width))
    if s.error <= 1.0 or s.always_finishes:
        _finish(s)
    return 0


@inlined
def _finish(s: State) -> None:
    n, width, k, piece = s.n, s.width, s.stages, segment(s, s.n_segments)
    c = shifted(piece, HEADER)
    for term in range(3):
        _dense_term(term, shifted(c, (2 + term) * width), shifted(k, ZEROS * width), 1.0, k, width)
    for i in range(5 * width, TERMS * width):
        c[i] = 0.0
    for i in range(n):
        c[i], c[width + i] = s.y[i], s.y_new[i] - s.y[i]
        c[3 * width + i] += c[4 * width + i]
        c[4 * width + i] = -c[4 * width + i]
        s.sample[i] = value(piece, width, i, 0.5)
    # A stiff component lands right at the end of any step, however long, so its curve needs a test of its own.
    defect = s.scratch
    run_kernel(s, s.rhs, s.t + 0.5 * s.h, s.sample, defect)
    for i in range(n):
        defect[i] -= slope(piece, width, i, 0.5) / s.h
    _solve(s, defect)
    run_kernel(s, s.rhs, s.t_new, s.y_new, s.f_new)
    s.evaluations += 2
    limiting, between = s.limiting, 0.25 * _norm(s, defect)
    if between <= s.error:
        s.limiting = limiting
    else:
        s.error = between
    for i in range(n):
        s.error += 0.0 * s.f_new[i]


@native
def _norm(s: State, errors: Reals) -> float:
    worst = finite = 0.0
    for i in range(s.n):
        ratio = abs(errors[i]) / (s.floor[i] + s.rtol * max(abs(s.y[i]), abs(s.y_new[i])))
        finite += 0.0 * (ratio + s.y_new[i])
        if ratio > worst:
            worst, s.limiting = ratio, i
    return worst + finite


@inlined
def _differentiate_by_time(s: State, out: Reals) -> None:
    """By a one-sided difference of second order, which also takes in delayed values and series."""
    delta = (s.t + max(1e-4 * s.h, 8.0 * instant(s, s.t))) - s.t
    for i in range(s.n):
        out[i] = 0.0
    if (s.follows_the_clock | s.n_series | s.n_rate_lags) and 2.0 * delta <= s.h:
        for point in range(1, 3):
            run_kernel(s, s.rhs, s.t + point * delta, s.y, s.scratch)
            for i in range(s.n):
                out[i] += (2.0 if point == 1 else -0.5) * (s.scratch[i] - s.f[i]) / delta
        s.evaluations += 2


@inlined
def _factor(s: State) -> bool:
    """Factor `1/(gamma h) - J`, with its rows in their own order.

    Exchanging rows would let the rounding of a large state swamp a tiny one. Where a pivot comes out small, the step
    is too long for a growing mode anyway.
    """
    run_kernel(s, s.jacobian, s.t, s.y, s.entries)
    size, a, shift, fastest = s.unknowns, s.matrix, 1.0 / (_GAMMA * s.h), 0.0
    for entry in range(s.n_entries):
        # An infinite slope, as that of a root at zero, is left to the error control.
        if not math.isfinite(s.entries[entry]):
            s.entries[entry] = 0.0
        if s.entry_rows[entry] == s.entry_columns[entry] >= 0:
            fastest = max(fastest, abs(s.entries[entry]))
    s.stiffness = s.h * fastest
    if s.sparse_factor:
        s.succeeded = 0
        call_routine(s.sparse_factor, s)
        return s.succeeded == 1
    for i in range(size * size):
        a[i] = 0.0
    for i in range(size):
        a[i * size + i] = shift if i < s.n else 1.0
    for entry in range(s.n_entries):
        if s.entry_rows[entry] >= 0:
            a[s.entry_rows[entry] * size + s.entry_columns[entry]] -= s.entries[entry]
    for j in range(size):
        pivot_row = shifted(a, j * size)
        if not abs(pivot_row[j]) > 0.01 * (shift if j < s.n else 1.0):
            return False
        pivot_row[j] = 1.0 / pivot_row[j]
        for i in range(j + 1, size):
            row = shifted(a, i * size)
            if row[j] != 0.0:
                factor = row[j] = row[j] * pivot_row[j]
                for column in range(j + 1, size):
                    row[column] -= factor * pivot_row[column]
    return True


@native
def _solve(s: State, b: Reals) -> None:
    n, size, a, x = s.n, s.unknowns, s.matrix, s.vector
    if s.sparse_factor:
        for i in range(size):
            x[i] = b[i] if i < n else 0.0
        s.succeeded = 0
        call_routine(s.sparse_solve, s)
        for i in range(n):
            b[i] = x[i] if s.succeeded else math.nan
        return
    for i in range(size):
        total = b[i] if i < n else 0.0
        for j in range(i):
            total -= a[i * size + j] * x[j]
        x[i] = total
    for i in range(size - 1, -1, -1):
        total = x[i]
        for j in range(size - 1, i, -1):
            total -= a[i * size + j] * x[j]
        x[i] = total * a[i * size + i]
        if i < n:
            b[i] = x[i]
