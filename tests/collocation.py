"""Optimal control by Radau collocation in CasADi and IPOPT: the independent check, and the benchmark's rival."""

from collections.abc import Callable
from dataclasses import dataclass

import casadi
import numpy as np


@dataclass(frozen=True)
class Statement:
    """`rates(x, u)` gives the states' rates, the running cost, and then the integrand of each of the `budgets`.

    `path(x, u)` and `ends(x)` give what must be 0 or less.
    """

    rates: Callable
    start: list[float]
    sizes: list[float]
    low: list[float]
    high: list[float]
    end: float
    cost_size: float = 1.0
    final: Callable = lambda x: 0
    budgets: tuple[float, ...] = ()
    path: Callable = lambda x, u: []
    ends: Callable = lambda x: []


def build(problem: Statement, times: np.ndarray, degree: int = 3, tolerance: float = 1e-8) -> Callable[[], float]:
    """A ready solver that gives the optimal cost. Every stage has its own controls, and the unknowns are scaled."""
    n, m, sizes, count = len(problem.start), len(problem.low), casadi.DM(problem.sizes), len(times) - 1
    slopes, _, weights = casadi.collocation_coeff(casadi.collocation_points(degree, "radau"))
    x, u = casadi.SX.sym("x", n), casadi.SX.sym("u", m)
    whole, parts = casadi.vertsplit(x * sizes), casadi.vertsplit(u)
    values = casadi.vertcat(*problem.rates(whole, parts))
    outputs = [values[:n] / sizes, values[n:], casadi.vertcat(casadi.SX(0, 1), *problem.path(whole, parts))]
    stage = casadi.Function("stage", [x, u], outputs).map(degree)
    unknowns = casadi.SX.sym("w", n + m, degree * count)
    last, totals, defects, limits = casadi.DM(problem.start) / sizes, 0, [], []
    for k, h in enumerate(np.diff(times)):
        block = unknowns[:, k * degree : (k + 1) * degree]
        rates, integrands, path = stage(block[:n, :], block[n:, :])
        defects.append(casadi.vec(casadi.horzcat(last, block[:n, :]) @ slopes - h * rates))
        limits.append(casadi.vec(path))
        last, totals = block[:n, -1], totals + h * integrands @ weights
    end = casadi.vertsplit(last * sizes)
    limits += [totals[1 + k] / budget - 1 for k, budget in enumerate(problem.budgets)] + problem.ends(end)
    rows = casadi.vertcat(*defects, *limits)
    program = {"x": casadi.vec(unknowns), "f": (totals[0] + problem.final(end)) / problem.cost_size, "g": rows}
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": tolerance, "bound_relax_factor": 0}}
    options["ipopt"]["mu_strategy"] = "adaptive"
    solver, equalities = casadi.nlpsol("solver", "ipopt", program, options), n * degree * count
    middle = 0.5 * (np.array(problem.low) + problem.high)
    arguments = {
        "x0": np.hstack([_guess(problem, times, degree, middle), np.tile(middle, (degree * count, 1))]).ravel(),
        "lbx": np.tile([*[-np.inf] * n, *problem.low], degree * count),
        "ubx": np.tile([*[np.inf] * n, *problem.high], degree * count),
        "lbg": np.append(np.zeros(equalities), np.full(rows.shape[0] - equalities, -np.inf)),
        "ubg": np.zeros(rows.shape[0]),
    }
    arguments = {name: casadi.DM(value) for name, value in arguments.items()}

    def solve() -> float:
        found = solver(**arguments)
        return float(found["f"]) * problem.cost_size if solver.stats()["success"] else np.nan

    return solve


def _guess(problem: Statement, times: np.ndarray, degree: int, controls: np.ndarray) -> np.ndarray:
    """The scaled states at the stages under constant controls, which is a feasible start."""
    from scipy.integrate import solve_ivp

    n, stages = (
        len(problem.start),
        times[:-1, None] + np.outer(np.diff(times), casadi.collocation_points(degree, "radau")),
    )
    run = solve_ivp(
        lambda _, x: problem.rates(x, controls)[:n],
        times[[0, -1]],
        problem.start,
        "LSODA",
        dense_output=True,
        rtol=1e-8,
    )
    return run.sol(stages.ravel()).T / problem.sizes
