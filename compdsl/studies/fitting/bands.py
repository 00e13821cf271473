"""Values that the data allow, and what they predict."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from compdsl.diagnostics import InputError, ModelError, error
from compdsl.ir.expressions import Array
from compdsl.ir.system import System
from compdsl.results.fit import Band, Score
from compdsl.studies.fitting.descent import descend
from compdsl.studies.fitting.estimates import Estimates
from compdsl.studies.fitting.likelihood import FAMILIES
from compdsl.studies.fitting.objective import output_names, spread_of
from compdsl.studies.fitting.samples import Sample
from compdsl.studies.sweep.runs import Runs

DRAWS = 1000
_REFITS = 240
_FEWEST_DRAWS = 200
_NOISY_COPIES = 4
_MOST_NUMBERS = 20_000_000
_WIDEST_DRAW = 1.0
_TAILS = (0.025, 0.975)


@dataclass(frozen=True, eq=False)
class Draws:
    """`values` is draw × free name. `deviations` has each draw's scatter for the series that have no distribution."""

    values: Array
    deviations: Array


def plausible(estimates: Estimates, random: np.random.Generator) -> Draws:
    """Draws from the normal approximation; or, where the likelihood shows it to be poor, a parametric bootstrap."""
    best, curvature = estimates.best, estimates.curvature
    objective, size = best.objective, len(best.u)
    squares, count = objective.likelihood.squares(best.predicted[None])
    # Opposite pairs keep the bands even about the fit.
    normal = np.tile(random.standard_normal((DRAWS // 2, 1, size)), (1, 2, 1)) * [[1], [-1]]
    scale = np.full(DRAWS, 1.0)
    if curvature.inflation > 1:
        scale = curvature.inflation * np.sqrt(curvature.degrees / random.chisquare(curvature.degrees, DRAWS))
    deviations = np.sqrt(squares[0] / max(count, 1)) * scale
    centres = np.concatenate([best.u[None], estimates.rivals])[np.arange(DRAWS) % (1 + len(estimates.rivals))]
    moves = (normal.reshape(DRAWS, size) * np.minimum(curvature.errors, _WIDEST_DRAW)) @ curvature.axes.T
    u = np.clip(centres + moves * scale[:, None], *objective.unknowns.box)
    deviances = 2 * (objective.cost(u[:100]) - best.cost) / scale[:100] ** 2
    if (deviances > special.chdtri(size, 0.01)).mean() > 0.1 or curvature.errors.max() > _WIDEST_DRAW:
        copies = np.tile(best.predicted, (_REFITS, 1))
        y = objective.likelihood.draw(random, copies, float(np.median(deviations)))
        # Only a start that is off along the ridge shows how far the data leave a value free.
        starts = np.where((objective.cost(u[:_REFITS]) < best.cost + 1e3)[:, None], u[:_REFITS], centres[:_REFITS])
        u = descend(objective, starts, tolerance=1e-2, rounds=40, y=y).u
        # A refit that went astray does not fit the real data.
        kept = 2 * (objective.cost(u) - best.cost) < 3 * curvature.inflation**2 * special.chdtri(size, 1e-3)
        if kept.sum() < _REFITS // 2:
            message = "The values that fit the data could not be explored well enough for a band."
            raise ModelError(error("fit-failed", message, "Free fewer names, or sample the posterior."))
        u, deviations = u[kept], deviations[:_REFITS][kept]
    return Draws(objective.unknowns.values(u), deviations)


class Outlook:
    """Each series at `times`: by the estimates, and by every draw. `system` has its spreads."""

    def __init__(
        self, system: System, names: Sequence[str], x: Array, draws: Draws, samples: Sequence[Sample], times: Array
    ) -> None:
        outputs = output_names(samples)
        width = sum(system.count(each.loop.indices) for each in {one.observation for one in samples}) * 2
        count = min(len(draws.values), _MOST_NUMBERS // (len(times) * width))
        if count < min(len(draws.values), _FEWEST_DRAWS // 2):
            message = f"Bands for {width // 2:,} series at {len(times):,} times pass the limit of memory."
            raise InputError(error("bad-times", message, "Ask for fewer times."))
        self.times, runs = times, Runs(system, times, names=tuple(names))
        self._found, failed = runs.evaluate(np.concatenate([x[None], draws.values[:count]]), outputs)
        if failed[0] or failed.mean() > 0.05:
            message = (
                f"The model fails before t = {times[-1]:g} for {failed.mean():.0%} of the values that fit the data."
            )
            raise ModelError(error("fit-failed", message, "Simulate the fitted model that far, to see why."))
        self._kept = np.flatnonzero(~failed)[1:]
        self._deviations = draws.deviations[self._kept - 1, None]

    def band(self, sample: Sample, random: np.random.Generator) -> Band:
        means = self._found[sample.observation.name][:, :, sample.element]
        low, high = np.quantile(means[self._kept], _TAILS, axis=0)
        least, most = np.quantile(self._noisy(sample, random), _TAILS, axis=0)
        if (sample.values >= 0).all() and (low >= -1e-9 * high.max()).all():
            least = np.maximum(least, 0.0)
        return Band(means[0].copy(), low, high, least, most)

    def score(self, sample: Sample, random: np.random.Generator) -> Score:
        at = np.searchsorted(self.times, sample.t)
        errors = sample.values - self._found[sample.observation.name][0, at, sample.element]
        noisy = np.sort(self._noisy(sample, random)[:, at], axis=0)
        least, most = np.quantile(noisy, _TAILS, axis=0)
        # Half the mean distance between two draws, from their ranks.
        spread = (2 * np.arange(len(noisy)) + 1 - len(noisy)) @ noisy / len(noisy) ** 2
        return Score(
            points=len(at),
            rmse=float(np.sqrt(np.mean(errors**2))),
            crps=float(np.mean(np.abs(noisy - sample.values).mean(axis=0) - spread)),
            coverage=float(np.mean((least <= sample.values) & (sample.values <= most))),
        )

    def _noisy(self, sample: Sample, random: np.random.Generator) -> Array:
        name = spread_of(sample.observation)
        means = self._found[sample.observation.name][self._kept, :, sample.element]
        spread = self._found[name][self._kept, :, sample.element] if name else self._deviations
        family = FAMILIES[sample.family](sample.values)
        copies = max(_NOISY_COPIES, _NOISY_COPIES * DRAWS // len(means))
        return np.concatenate([family.draw(random, means, np.maximum(spread, 1e-300), shared=True) for _ in range(copies)])
