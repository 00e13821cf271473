"""The result of many runs of one model."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from compdsl.diagnostics import Diagnostic, InputError, error
from compdsl.results.run import Array, Catalogue

if TYPE_CHECKING:
    from pandas import DataFrame

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


class Origin(Protocol):
    """Holds what was collected, and computes the rest when it is asked for."""

    @property
    def catalogue(self) -> Catalogue: ...

    @property
    def status(self) -> NDArray[np.int8]: ...

    @property
    def summary_names(self) -> tuple[str, ...]: ...

    def elements(self, name: str) -> list[str]: ...

    def series(self, name: str | None) -> Array: ...

    def summaries(self, names: Iterable[str]) -> dict[str, Array]: ...

    def bands(self, name: str, fractions: Array | None) -> Array: ...

    def warnings(self) -> tuple[Diagnostic, ...]: ...


class Sweep:
    """Many runs at the times `t`. `values` is run × time × state, and `sweep[name]` gives any declared name."""

    t: Array
    _varied: dict[str, Array]
    _origin: Origin
    _sobol_samples: int

    def __init__(self, t: Array, varied: dict[str, Array], origin: Origin, sobol_samples: int = 0) -> None:
        for array in (t, *varied.values()):
            array.setflags(write=False)
        self.__dict__.update(t=t, _varied=varied, _origin=origin, _sobol_samples=sobol_samples)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A sweep is frozen.")

    def __reduce__(self) -> tuple[Any, ...]:
        return Sweep, (self.t, self._varied, self._origin, self._sobol_samples)

    def __len__(self) -> int:
        return len(self._origin.status)

    def __getitem__(self, name: str) -> Array:
        """Run × time × the name's indices. One element is named like `I[old]`."""
        return _frozen(self._origin.series(str(name)))

    def __contains__(self, name: object) -> bool:
        return name in self._origin.catalogue.kinds or name in self.states

    @property
    def values(self) -> Array:
        return _frozen(self._origin.series(None))

    @cached_property
    def failed(self) -> NDArray[np.bool_]:
        """One Boolean a run. A failed run's values are NaN, and bands leave it out."""
        failed = self._origin.status > 0
        failed.setflags(write=False)
        return failed

    @property
    def varied(self) -> dict[str, Array]:
        """The value that each run gave to each name."""
        return dict(self._varied)

    @property
    def title(self) -> str:
        return self._origin.catalogue.title

    @property
    def states(self) -> tuple[str, ...]:
        """The names along the last axis of `values`."""
        return self._origin.catalogue.states

    @property
    def observations(self) -> tuple[str, ...]:
        return tuple(name for name, kind in self._origin.catalogue.kinds.items() if kind == "observation")

    @property
    def time_unit(self) -> str:
        return self._origin.catalogue.time_unit

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        return self._origin.warnings()

    @property
    def summaries(self) -> dict[str, Array]:
        """One number a run for each of the model's usual summaries."""
        return self._origin.summaries(self._origin.summary_names)

    def summary(self, name: str) -> Array:
        """One number a run: `R0`, `final_size`, `cost`, or `peak_X`, `peak_time_X` or `final_X` for any name X."""
        return _frozen(self._origin.summaries([name])[name])

    def bands(self, name: str, quantiles: ArrayLike = QUANTILES) -> Array:
        """Quantile × time × the name's indices, over the runs that did not fail."""
        fractions = checked_quantiles(quantiles)
        return self._origin.bands(name, fractions.ravel())[0 if fractions.ndim == 0 else slice(None)]

    def mean(self, name: str) -> Array:
        """Time × the name's indices, over the runs that did not fail."""
        return self._origin.bands(name, None)

    def elements(self, names: Iterable[str] | None = None) -> list[str]:
        """One name for each element of the names; by default, of the states and observations."""
        if names is None:
            return [*self.states, *self.elements(self.observations)]
        return [each for name in ([names] if isinstance(names, str) else names) for each in self._origin.elements(name)]

    def table(self, summaries: Iterable[str] | None = None) -> dict[str, Any]:
        """A row for each run: its number, its values, whether it failed, and its summaries."""
        names = self._origin.summary_names if summaries is None else summaries
        found = self._origin.summaries([names] if isinstance(names, str) else names)
        varied = {_apart(name, {*found, "run", "failed"}): values for name, values in self._varied.items()}
        return {"run": np.arange(len(self)), **varied, "failed": self.failed, **found}

    def bands_table(self, names: Iterable[str] | None = None, quantiles: ArrayLike = QUANTILES) -> dict[str, Any]:
        """A row for each name and time: the mean, and each quantile."""
        elements, fractions = self.elements(names), checked_quantiles(quantiles).ravel()
        bands = np.concatenate([self.bands(name, fractions) for name in elements], axis=1)
        return {
            "name": np.repeat(np.array(elements, object), len(self.t)),
            "t": np.tile(self.t, len(elements)),
            "mean": np.concatenate([self.mean(name) for name in elements]),
            **{f"q{100 * fraction:.10g}": band for fraction, band in zip(fractions, bands, strict=True)},
        }

    def runs_table(self, names: Iterable[str] | None = None) -> dict[str, Any]:
        """A row for each run and time."""
        columns = {name: self[name].ravel() for name in self.elements(names)}
        runs = np.repeat(np.arange(len(self)), len(self.t))
        return {_apart("run", columns): runs, "t": np.tile(self.t, len(self)), **columns}

    def to_frame(self, summaries: Iterable[str] | None = None) -> DataFrame:
        import pandas

        return pandas.DataFrame(self.table(summaries))

    def __repr__(self) -> str:
        failed = f", {self.failed.sum():,} failed" if self.failed.any() else ""
        over = f" over {', '.join(self._varied)}" if 0 < len(self._varied) <= 8 else ""
        size = f"{len(self.states)} states at {len(self.t)} times"
        return f"<Sweep of {self.title}: {len(self):,} runs{over}{failed}, {size}>"


def checked_quantiles(quantiles: Any) -> Array:
    try:
        fractions = np.array(quantiles, np.float64)
    except (TypeError, ValueError):
        fractions = np.array(np.nan)
    if fractions.ndim > 1 or not fractions.size or not ((fractions >= 0) & (fractions <= 1)).all():
        hint = "Give fractions from 0 to 1, such as 0.025, 0.5 and 0.975."
        raise InputError(error("bad-sweep", f"The quantiles cannot be {quantiles!r:.60}.", hint))
    return fractions


def _frozen(array: Array) -> Array:
    array.setflags(write=False)
    return array


def _apart(name: str, taken: Any) -> str:
    while name in taken:
        name += "_"
    return name
