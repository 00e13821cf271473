"""The default algorithm: search from several starts on few knots, then refine the best until the cost settles."""

from dataclasses import dataclass, field, replace

import numpy as np

from compdsl.diagnostics import Diagnostic, ModelError
from compdsl.ir.expressions import Array
from compdsl.results.optimum import Evidence
from compdsl.solvers.control.structures import NO_NUMBER, RUNAWAY
from compdsl.solvers.problem import Places
from compdsl.studies.control import bang_bang, faults
from compdsl.studies.control.engines import Engines
from compdsl.studies.control.guesses import Guesses
from compdsl.studies.control.level import Level, Multipliers
from compdsl.studies.control.meshes import bisect, carried, split
from compdsl.studies.control.problem import ControlProblem
from compdsl.studies.control.runs import Runner, Trial

MOST_INTERVALS = 6000

_MOST_LEVELS = 30
_MOST_ITERATIONS = (400, 3000)  # in one descent: by adaptive runs, and on fixed steps
_MOST_RESIDUAL = 1e-2
_ROUGH = 1e-4


@dataclass(frozen=True)
class Solution:
    """`values` is control × knot. `switches` has the times of each bang-bang control."""

    knots: Array
    values: Array
    cost: float
    multipliers: Multipliers
    evidence: Evidence
    switches: dict[str, tuple[float, ...]] = field(default_factory=dict)
    findings: tuple[Diagnostic, ...] = ()
    converged: bool = True


@dataclass(frozen=True)
class _Verdict:
    """An adaptive run of a level's control. `excess` is that of its rows at `checks`, finer than the level's."""

    trial: Trial
    checks: Array
    excess: Array
    lagrangian: float
    mismatch: float

    @property
    def violation(self) -> float:
        return float(self.excess.max(initial=0.0))


class Optimiser:
    def __init__(self, control: ControlProblem, rtol: float, starts: int) -> None:
        self.control, self.rtol, self.allowed, self.n_starts = control, rtol, rtol, starts
        self.runner = Runner(control, min(1e-8, 0.01 * rtol))
        self.guesses = Guesses(self.runner, self.allowed)
        self.engines = Engines(self.runner, [trial for _, trial in self.guesses.tried])
        self.scales = self.guesses.first_scales()
        self.iterations, self.findings = 0, list[Diagnostic]()

    def solve(self, *, strict: bool = True) -> Solution:
        level, verdict = self._first_level()
        self.findings += bang_bang.rewarded_effort(level)
        change, residual, hopeless = np.inf, np.inf, 0
        for depth in range(_MOST_LEVELS):
            self.scales.cost = self.guesses.scale(self.control.sense * verdict.trial.cost)
            self.engines.follow(verdict.trial)
            self.engines.fineness = max(self.engines.fineness, 1.0)
            probe = self._probe(level)
            residual = float(bang_bang.best_moves(probe)[1].sum())
            hopeless = hopeless + 1 if level.violation > 100 * max(self.allowed, _ROUGH) else 0
            if change <= self.rtol and verdict.violation <= self.allowed:
                break
            knots, positions = split(level.knots, self._pieces(level, probe, verdict))
            if len(knots) > MOST_INTERVALS or hopeless >= 3 or depth == _MOST_LEVELS - 1:
                break
            before = verdict.lagrangian
            level, verdict = self._solve_level(knots, carried(level.x, positions), level.multipliers)
            change = abs(verdict.lagrangian - before) / self.scales.cost
        if fault := self._fault(level, verdict, change, residual):
            self.findings.insert(0, faults.raised_or_noted(fault, self.findings, strict))
        elif change > self.rtol:
            self.findings.append(faults.roughly_settled(change, self.rtol))
        return replace(self._solution(level, verdict, change, residual), converged=not fault)

    @property
    def _most(self) -> int:
        return _MOST_ITERATIONS[not self.engines.is_adaptive]

    def _improve(self, level: Level, tolerance: float, allowed: float) -> int:
        status = level.solve(tolerance, allowed, self._most)
        if status not in (NO_NUMBER, RUNAWAY) and level.arrays["curvature"][:, :-1].min() <= 0:
            bang_bang.flip(level, tolerance, allowed, self._most)
            bang_bang.snap(level, tolerance)
        self.iterations += level.iterations
        return status

    def _first_level(self) -> tuple[Level, _Verdict]:
        knots = self.engines.meshes.first_knots(self.guesses.tried[0][1].pace)
        while True:
            level = self.engines.level(knots, self.scales)
            status = self._race(level)
            verdict = self._verify(level)
            if self._stands(level, status, verdict, verdict.mismatch <= 0.05):
                return level, verdict

    def _race(self, level: Level) -> int:
        """Leave the best of the starts in the level."""
        best, status, tolerance = None, NO_NUMBER, _ROUGH
        for start in self.guesses.starts(level.knots, self.n_starts):
            level.start_from(start)
            level.iterations = 0
            if (outcome := self._improve(level, tolerance, 10 * _ROUGH)) == NO_NUMBER:
                continue
            cost = level.lagrangian(level.search.cost, level.arrays["rows"]) if level.violation <= 1e-2 else 0.0
            rank = (max(level.violation, 1e-2), cost)
            if best is None or rank < best[0]:
                best, status = (rank, level.x.copy(), level.arrays["multipliers"].copy(), level.search.penalty), outcome
                tolerance = _ROUGH * min(1.0, self.guesses.scale(cost) / self.scales.cost) if cost else _ROUGH
                if not self.control.rows:
                    level.race_against(best[1], level.search.merit)
        level.search.rival_merit = np.inf
        if best is None:
            level.start_from(self.guesses.tried[0][0][:, None])
        else:
            _, level.x[:], level.arrays["multipliers"][:], level.search.penalty = best
            level.appraise()
        return status

    def _solve_level(self, knots: Array, start: Array, known: Multipliers) -> tuple[Level, _Verdict]:
        while True:
            level = self.engines.level(knots, self.scales)
            level.start_from(start, known)
            status = self._improve(level, 1e-3 * self.rtol, 0.2 * self.allowed)
            verdict = self._verify(level)
            # An error in the steps moves the optimum, which costs only its square; but a constraint feels it in full.
            bearable = 0.3 * self.allowed if self.control.rows else 0.1 * self.rtol**0.5
            if self._stands(level, status, verdict, verdict.mismatch <= bearable, bearable):
                return level, verdict
            if verdict.mismatch < 1e-2:
                start, known = level.x, level.multipliers

    def _stands(self, level: Level, status: int, verdict: _Verdict, agrees: bool, bearable: float = 0.0) -> bool:
        """Whether a level's result can be used. If not, the next attempt has better steps, or there is an error."""
        trial = verdict.trial
        if not trial.ok and self.guesses.plunges(trial):
            raise ModelError(faults.unbounded(self.control, trial), *self.findings)
        if status == RUNAWAY and (self.engines.is_adaptive or (trial.ok and agrees)):
            raise ModelError(faults.unbounded(self.control, None), *(self.findings or bang_bang.rewarded_effort(level)))
        if status != NO_NUMBER and trial.ok and (agrees or self.engines.is_adaptive):
            return True
        if self.engines.is_adaptive:
            reason = "the cost has no finite slope by the controls at any start, as with the root of a control at 0"
            raise ModelError(faults.not_converged(self.control, reason), *self.findings)
        self.engines.tighten(trial, min(1.2 * (verdict.mismatch / bearable) ** 0.25, 3.0) if bearable else 3.0)
        return False

    def _verify(self, level: Level) -> _Verdict:
        control, checks, every = self.control, level.checks, 1
        if control.n_path:
            checks, every = split(checks, np.array(4))[0], 4
        trial = self.runner.trial(level.knots, level.x, checks)
        if not trial.ok:
            return _Verdict(trial, checks, np.zeros(0), np.inf, np.inf)
        rows, excess = trial.rows, control.excess(trial.rows, self.scales.rows)
        mismatch = abs(trial.cost - level.search.cost) / max(self.scales.cost, 1e-3 * abs(trial.cost))
        if control.rows:
            along = control.n_path * len(checks)
            rows = np.append(rows[:along].reshape(len(checks), -1)[::every], rows[along:])
            near = np.maximum(level.excess(rows), np.abs(level.arrays["seeds"])) > 0
            apart = np.abs((rows - level.arrays["rows"]) * level.arrays["row_scales"])
            mismatch = max(mismatch * self.rtol**0.5 * 30, float(apart.max(where=near, initial=0.0)))
        mismatch = mismatch if mismatch >= 0 else np.inf
        return _Verdict(trial, checks, excess, level.lagrangian(trial.cost, rows), mismatch)

    def _probe(self, level: Level) -> Level:
        """The same control on twice the knots, where its gradient shows what the knots so far could not."""
        knots, positions = bisect(level.knots)
        probe = self.engines.level(knots, self.scales, like=level)
        probe.start_from(carried(level.x, positions), level.multipliers)
        probe.search.penalty = 1e-300
        if not probe.appraise():
            probe.gradient[:], probe.arrays["diagonal"][:] = 0.0, 1.0
        return probe

    def _pieces(self, level: Level, probe: Level, verdict: _Verdict) -> Places:
        """How to cut each interval, given that its error falls as the fourth power of its length."""
        control, x, gradient, lengths = self.control, probe.x, probe.gradient, level.knots[1:] - level.knots[:-1]
        # The moves alternate in sign from knot to knot, and the metric is half its diagonal for such.
        metric = 0.5 * probe.arrays["diagonal"]
        moves = np.minimum(np.maximum(-gradient / metric, control.low[:, None] - x), control.high[:, None] - x)
        at_knots = (-moves * (gradient + 0.5 * metric * moves)).sum(axis=0)
        left = np.concatenate([[0], np.where(lengths > 0, 2, 1).cumsum()])
        gains = (at_knots[left[:-1] + 1] + 0.5 * (at_knots[left[:-1]] + at_knots[left[1:]])) * (lengths > 0) + 1e-300
        roots = gains**0.2
        pieces = np.minimum(roots * (roots.sum() / (0.1 * self.rtol)) ** 0.25 + 0.6, 5).astype(np.int64)
        # A change says that the cost has settled only if nearly all that could change it was refined.
        order = gains.argsort()
        counted = order[gains[order].cumsum() > 0.05 * gains.sum()]
        pieces[counted] = np.maximum(pieces[counted], 2)
        # The cost hardly feels an error in a control, but the reader of its curve does.
        curved = (probe.arrays["curvature"][:, left[:-1]] > 0) & (lengths > control.span / 400)
        errors = (np.abs(moves[:, left[:-1] + 1]) * curved / control.reach[:, None]).max(axis=0)
        pieces = np.maximum(pieces, np.minimum(np.sqrt(errors / 1e-3) + 0.7, 4).astype(np.int64))
        if control.n_path and level.violation <= self.allowed:
            worst = verdict.excess[: control.n_path * len(verdict.checks)].reshape(len(verdict.checks), -1).max(axis=1)
            at = np.minimum(level.knots.searchsorted(verdict.checks, "right") - 1, len(pieces) - 1)
            np.maximum.at(pieces, at, np.minimum(np.sqrt(2 * worst / self.allowed) + 1, 4).astype(np.int64))
        pieces[lengths < 1e-8 * control.span] = 1
        return np.asarray(np.maximum(pieces, 1))

    def _fault(self, level: Level, verdict: _Verdict, change: float, residual: float) -> Diagnostic | None:
        control, intervals, cost = self.control, len(level.knots) - 1, verdict.trial.cost
        if level.violation > 100 * self.allowed:
            return faults.infeasible(control, verdict.checks, verdict.trial.rows, verdict.excess)
        if verdict.violation > 10 * self.allowed:
            reason = f"on {intervals:,} intervals a constraint is still missed by a share of {verdict.violation:.1g}"
        elif change > max(100 * self.rtol, _ROUGH):
            reason = f"on {intervals:,} intervals the cost, {cost:.6g}, still changes by {change:.2%}"
        elif residual > max(_MOST_RESIDUAL, 100 * self.rtol):
            reason = f"the search stalled at a cost of {cost:.6g}, with a residual of {residual:.1g}"
        else:
            return None
        return faults.not_converged(control, reason)

    def _solution(self, level: Level, verdict: _Verdict, change: float, residual: float) -> Solution:
        control, knots, values, trial = self.control, level.knots, level.x.copy(), verdict.trial
        found = bang_bang.all_passages(level)
        rivals = [bang_bang.sharpened(knots, values, found)] * any(each.switches for each in found.values())
        constant, best = self.guesses.tried[0]
        if control.sense * best.cost < control.sense * trial.cost and self.guesses.violation(best) <= self.allowed:
            rivals.append((control.ends, constant.repeat(2).reshape(-1, 2)))
        for rival in rivals:
            other = self.runner.trial(*rival, verdict.checks)
            margin = 0.0 if rival[0] is control.ends else self.rtol * self.scales.cost
            is_admissible = other.ok and self.guesses.violation(other) <= max(self.allowed, verdict.violation)
            if is_admissible and control.sense * (other.cost - trial.cost) <= margin:
                (knots, values), trial = rival, other
        if knots is control.ends:
            found = {k: bang_bang.Passages() for k in found}
        self.findings += [faults.singular_arc(control.names[k], each.arcs) for k, each in found.items() if each.arcs]
        switches = {control.names[k]: each.times for k, each in found.items()}
        intervals = int(np.count_nonzero(level.knots[1:] > level.knots[:-1]))
        violation, cost = self.guesses.violation(trial), level.search.cost
        evidence = Evidence(max(residual, 0.0), violation, change, cost, intervals, self.iterations, self.n_starts)
        return Solution(knots, values, trial.cost, level.multipliers, evidence, switches, tuple(self.findings))
