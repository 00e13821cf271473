"""How well predictions explain the data. Every array has one row for each set of values tried.

A row of predictions holds the mean of each point and then, for the points that have one, the spread: the argument of
their distribution.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from scipy import special

from compdsl.ir.expressions import Array
from compdsl.studies.fitting.samples import Sample

_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
# A mean this small stands for none, so that a count where the model has no cases is costly, but still compares.
SMALLEST_COUNT = 1e-10
# Below this a mean is mostly rounding, which must not pass for information.
_SMALLEST_INFORMATIVE = 1e-6
# The solver's own error bounds how exactly any data can be met.
_SMALLEST_ERROR = 1e-6

Slopes = tuple[Array, Array]


class Family(ABC):
    """`cost` is minus the log-likelihood. `by_mean` and `by_spread` give its slope and expected curvature."""

    has_spread = False

    def __init__(self, data: Array) -> None:
        self.data = data

    @abstractmethod
    def cost(self, y: Array, mean: Array, spread: Array) -> Array: ...

    @abstractmethod
    def by_mean(self, y: Array, mean: Array, spread: Array) -> Slopes: ...

    def by_spread(self, y: Array, mean: Array, spread: Array) -> Slopes:
        return np.zeros_like(mean), np.zeros_like(mean)

    def residuals(self, y: Array, mean: Array, spread: Array) -> Array:
        """In standard deviations."""
        slope, curvature = self.by_mean(y, mean, spread)
        return -slope / np.sqrt(curvature)

    def draw(self, random: np.random.Generator, mean: Array, spread: Array, *, shared: bool = False) -> Array:
        """With `shared`, the points of a row share their luck as far as they can, which makes bands smooth."""
        return mean + spread * random.standard_normal((len(mean), 1) if shared else mean.shape)


class LeastSquares(Family):
    """Normal errors whose one standard deviation takes its best value for each row."""

    def __init__(self, data: Array) -> None:
        self._floor = _SMALLEST_ERROR**2 * float(data @ data) / len(data) + 1e-300

    def variance(self, y: Array, mean: Array) -> Array:
        errors = mean - y
        return np.asarray((errors * errors).sum(axis=-1) / errors.shape[-1] + self._floor)

    def cost(self, y: Array, mean: Array, spread: Array) -> Array:
        return np.asarray(mean.shape[-1] * (0.5 * np.log(self.variance(y, mean)) + (0.5 + _HALF_LOG_TWO_PI)))

    def by_mean(self, y: Array, mean: Array, spread: Array) -> Slopes:
        precision = 1 / self.variance(y, mean)[..., None]
        return (mean - y) * precision, precision


class Normal(Family):
    has_spread = True

    def cost(self, y: Array, mean: Array, spread: Array) -> Array:
        return np.asarray((0.5 * ((y - mean) / spread) ** 2 + np.log(spread) + _HALF_LOG_TWO_PI).sum(axis=-1))

    def by_mean(self, y: Array, mean: Array, spread: Array) -> Slopes:
        return (mean - y) / spread**2, spread**-2

    def by_spread(self, y: Array, mean: Array, spread: Array) -> Slopes:
        return (1 - ((y - mean) / spread) ** 2) / spread, 2 / spread**2


class Lognormal(Normal):
    """The model gives the median."""

    def __init__(self, data: Array) -> None:
        self._floor = 1e-30 * float(data.min())

    def cost(self, y: Array, mean: Array, spread: Array) -> Array:
        return np.asarray(super().cost(np.log(y), self._log(mean), spread) + np.log(y).sum(axis=-1))

    def by_mean(self, y: Array, mean: Array, spread: Array) -> Slopes:
        slope, curvature = super().by_mean(np.log(y), self._log(mean), spread)
        mean = np.where(mean > self._floor, mean, np.inf)
        return slope / mean, curvature / mean**2

    def by_spread(self, y: Array, mean: Array, spread: Array) -> Slopes:
        return super().by_spread(np.log(y), self._log(mean), spread)

    def residuals(self, y: Array, mean: Array, spread: Array) -> Array:
        return np.asarray((np.log(y) - self._log(mean)) / spread)

    def draw(self, random: np.random.Generator, mean: Array, spread: Array, *, shared: bool = False) -> Array:
        return np.exp(super().draw(random, self._log(mean), spread, shared=shared))

    def _log(self, mean: Array) -> Array:
        return np.log(np.maximum(mean, self._floor))


class Poisson(Family):
    def cost(self, y: Array, mean: Array, spread: Array) -> Array:
        # Measured from the best that any model could do, the terms stay small however large the counts.
        mean = np.maximum(mean, SMALLEST_COUNT)
        best = special.gammaln(y + 1) + y - special.xlogy(y, y)
        return np.asarray((mean - y + special.xlogy(y, y / mean)).sum(axis=-1) + best.sum(axis=-1))

    def by_mean(self, y: Array, mean: Array, spread: Array) -> Slopes:
        slope = np.where(mean > SMALLEST_COUNT, (mean - y) / self._variance(mean, spread, SMALLEST_COUNT), 0.0)
        return slope, 1 / self._variance(mean, spread, _SMALLEST_INFORMATIVE)

    def residuals(self, y: Array, mean: Array, spread: Array) -> Array:
        return np.asarray((y - mean) / np.sqrt(self._variance(mean, spread, SMALLEST_COUNT)))

    def draw(self, random: np.random.Generator, mean: Array, spread: Array, *, shared: bool = False) -> Array:
        return random.poisson(np.clip(mean, 0, 1e18)).astype(np.float64)

    def _variance(self, mean: Array, spread: Array, floor: float) -> Array:
        return np.maximum(mean, floor)


class NegativeBinomial(Poisson):
    """The variance is `mean + mean^2/k`."""

    has_spread = True

    def cost(self, y: Array, mean: Array, spread: Array) -> Array:
        mean, k = np.maximum(mean, SMALLEST_COUNT), np.where(spread > 0, spread, np.nan)
        ways = np.where(y > 0, np.log(some := np.where(y > 0, y, 1.0)) + special.betaln(some, k), 0.0)
        return np.asarray((ways + k * np.log1p(mean / k) + y * np.log1p(k / mean)).sum(axis=-1))

    def by_spread(self, y: Array, mean: Array, spread: Array) -> Slopes:
        mean, k = np.maximum(mean, SMALLEST_COUNT), spread
        excess = (y - mean) / (k + mean)
        slope = excess - np.log1p(excess) - (_digamma_less_log(y + k) - _digamma_less_log(k))
        # Close to the exact curvature, which is an infinite sum. It only steers: the interval of k is its profile.
        return slope, 0.5 * (1 + 1 / (1 + 3 * k)) * (mean / (mean + k) / k) ** 2

    def draw(self, random: np.random.Generator, mean: Array, spread: Array, *, shared: bool = False) -> Array:
        k = spread[:, :1] if shared and (spread == spread[:, :1]).all() else spread
        return super().draw(random, mean * (random.gamma(k) / k), spread)

    def _variance(self, mean: Array, spread: Array, floor: float) -> Array:
        mean = np.maximum(mean, floor)
        return mean + mean * mean / spread


def _digamma_less_log(x: Array) -> Array:
    """By its series where the difference would lose all its digits."""
    return np.where(x < 1e3, special.digamma(x) - np.log(x), -0.5 / x - 1 / (12 * x * x))


FAMILIES: dict[str, type[Family]] = {
    "least_squares": LeastSquares,
    "normal": Normal,
    "lognormal": Lognormal,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
}


class Likelihood:
    """`samples` are grouped by family, which is the order of the points in `y`. `y` may be replaced row by row."""

    def __init__(self, samples: Sequence[Sample]) -> None:
        self.samples = sorted(samples, key=lambda sample: list(FAMILIES).index(sample.family))
        self.y = np.concatenate([sample.values for sample in self.samples])
        self.parts: list[tuple[Family, slice, slice]] = []
        point, self.size = 0, len(self.y)
        for name, members in groupby(self.samples, lambda sample: sample.family):
            means = slice(point, point := point + sum(len(sample.t) for sample in members))
            spreads = slice(self.size, self.size + (means.stop - means.start) * FAMILIES[name].has_spread)
            self.parts.append((FAMILIES[name](self.y[means]), means, spreads))
            self.size = spreads.stop

    def cost(self, predicted: Array, y: Array | None = None) -> Array:
        """Infinite for a row that failed, or whose spread is not positive."""
        y = self.y if y is None else y
        total = sum(family.cost(y[..., m], predicted[:, m], predicted[:, s]) for family, m, s in self.parts)
        return np.where(np.isfinite(total), total, np.inf)

    def slopes(self, predicted: Array, y: Array | None = None) -> Slopes:
        y = self.y if y is None else y
        slope, curvature = np.empty((2, *predicted.shape))
        for family, m, s in self.parts:
            arguments = y[..., m], predicted[:, m], predicted[:, s]
            slope[:, m], curvature[:, m] = family.by_mean(*arguments)
            if family.has_spread:
                slope[:, s], curvature[:, s] = family.by_spread(*arguments)
        return slope, curvature

    def residuals(self, predicted: Array) -> Array:
        """For one row."""
        return np.concatenate([family.residuals(self.y[m], predicted[m], predicted[s]) for family, m, s in self.parts])

    def draw(self, random: np.random.Generator, predicted: Array, deviation: float) -> Array:
        """Other data that might have been. `deviation` is that of the series which have no distribution."""
        drawn = [
            family.draw(random, predicted[:, m], predicted[:, s] if family.has_spread else np.array(deviation))
            for family, m, s in self.parts
        ]
        return np.concatenate(drawn, axis=1)

    def squares(self, predicted: Array) -> tuple[Array, int]:
        """Each row's sum of squares over the points that have no distribution, and how many those are."""
        family, means, _ = self.parts[0]
        if not isinstance(family, LeastSquares):
            return np.zeros(len(predicted)), 0
        return family.variance(self.y[means], predicted[:, means]) * means.stop, means.stop

    def places(self) -> list[slice]:
        """Where the points of each of `samples` lie."""
        ends = np.cumsum([len(sample.t) for sample in self.samples]).tolist()
        return [slice(end - len(sample.t), end) for sample, end in zip(self.samples, ends, strict=True)]
