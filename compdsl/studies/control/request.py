"""What a caller asks of `model.optimize`, checked and answered."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

from compdsl.diagnostics import InputError, error, nearest
from compdsl.ir.system import System
from compdsl.results.optimum import Optimum
from compdsl.studies.control.outcome import Outcome
from compdsl.studies.control.problem import ControlProblem
from compdsl.studies.control.runs import Runner, borrowed_runner
from compdsl.studies.control.search import Optimiser, run_tolerance

ALGORITHMS = ("auto", "forward_backward")
DEFAULT_RTOL = 1e-6
DEFAULT_STARTS = 5


def optimize(
    system: System | ControlProblem,
    *,
    algorithm: str = "auto",
    times: Any = None,
    only: Iterable[str] | None = None,
    rtol: float | None = None,
    starts: int | None = None,
    damping: float | None = None,
    steps: int | None = None,
    rounds: int | None = None,
    strict: bool = True,
) -> Optimum:
    """A `ControlProblem` in place of the System saves setting it up again."""
    is_sweep = _algorithm(algorithm) == "forward_backward"
    foreign = {"starts": starts} if is_sweep else {"damping": damping, "steps": steps, "rounds": rounds}
    if given := [name for name, value in foreign.items() if value is not None]:
        message = f"`{given[0]}` is an option of the algorithm {ALGORITHMS[not is_sweep]}."
        raise InputError(error("bad-control-option", message, "Leave it out, or choose that algorithm."))
    control = system if isinstance(system, ControlProblem) else ControlProblem(system, only)
    grid = control.times(times)
    if is_sweep:
        from compdsl.studies.control.forward_backward import Sweep

        sweep = Sweep(control, checked("steps", steps, 1000, 2, 100_000))
        solution = sweep.solve(
            checked("damping", damping, 0.5, 1e-4, 1.0),
            checked("rounds", rounds, 500, 1, 100_000),
            checked("rtol", rtol, 1e-3, 1e-10, 0.1),
            strict=strict,
        )
        return Outcome(control, solution).reported(grid)
    rtol, starts = accuracy(rtol, starts)
    with borrowed_runner(control, run_tolerance(rtol)) as runner:
        return Outcome(control, Optimiser(runner, rtol, starts).solve(strict=strict)).reported(grid, runner)


def optimal_cost(system: System, wanted: float) -> tuple[float, float]:
    """The optimal cost, and an estimate of its error, which is within `wanted` where refinement can get it there."""
    control = ControlProblem(system)
    for rtol in (DEFAULT_RTOL, 1e-8):
        optimiser = Optimiser(Runner(control, run_tolerance(rtol)), rtol, DEFAULT_STARTS)
        solution = optimiser.solve()
        share = max(solution.evidence.refinement_change, optimiser.target * (0.5 if control.rows else 0.1))
        doubt = share * abs(solution.cost)
        if doubt <= wanted:
            break
    return solution.cost, doubt


def accuracy(rtol: float | None, starts: int | None) -> tuple[float, int]:
    return checked("rtol", rtol, DEFAULT_RTOL, 1e-10, 1e-2), checked("starts", starts, DEFAULT_STARTS, 1, 1000)


def checked(name: str, value: Any, default: Any, low: float, high: float) -> Any:
    """The default says whether the option is a whole number."""
    if value is None:
        return default
    is_whole = isinstance(default, int)
    if isinstance(value, Integral if is_whole else Real) and low <= float(value) <= high:
        return type(default)(value)
    hint = f"Give a {'whole ' * is_whole}number from {low:g} to {high:g}."
    raise InputError(error("bad-control-option", f"{name} cannot be {value!r:.40}.", hint))


def _algorithm(name: Any) -> str:
    if (spelt := str(name).lower().replace("-", "_")) in ALGORITHMS:
        return spelt
    guess = nearest(str(name), ALGORITHMS)
    hint = f"Did you mean `{guess}`?" if guess else f"Choose from: {', '.join(ALGORITHMS)}."
    raise InputError(error("bad-control-option", f"There is no algorithm `{name}`.", hint))
