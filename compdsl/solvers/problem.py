"""A problem as the solvers see it: arrays, and the addresses of compiled kernels."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Places = NDArray[np.int64]


def _reals() -> Array:
    return np.zeros(0)


def _places() -> Places:
    return np.zeros(0, np.int64)


@dataclass(frozen=True)
class Lags:
    """`lagged[slots[k]]` is entry `sources[k]` of `y` (or series `-1 - sources[k]`) as it was `delays[k]` ago.

    Before the start it is `before[k]`; NaN lets a series speak for itself. The first `in_rates` bear on the run, and
    the others only on outputs. Within each part, equal delays stand together. Those listed in `varying` have an
    infinite delay here, and take their true one from the kernel `delays`, which is run `rounds` times.
    """

    slots: Places = field(default_factory=_places)
    sources: Places = field(default_factory=_places)
    delays: Array = field(default_factory=_reals)
    before: Array = field(default_factory=_reals)
    in_rates: int = 0
    varying: Places = field(default_factory=_places)
    rounds: int = 0

    @property
    def distinct_delays(self) -> Array:
        """The delays by which the states act on themselves. One that varies may come to 0."""
        delays = self.delays[: self.in_rates]
        if not len(delays):
            return delays
        delays = delays[(self.sources[: self.in_rates] >= 0) & np.isfinite(delays)]
        return np.unique(np.append(delays, 0.0) if len(self.varying) else delays)


@dataclass(frozen=True)
class Track:
    """The entry `slot` of `p` follows these values."""

    slot: int
    knots: Array
    values: Array
    is_step: bool

    def at(self, t: float | Array) -> Array:
        if self.is_step:
            return np.asarray(self.values[np.maximum(np.searchsorted(self.knots, t, "right") - 1, 0)])
        return np.asarray(np.interp(t, self.knots, self.values))


@dataclass(frozen=True)
class Problem:
    """`kernel(name)` and `routine(name)` give addresses, and compile on first use; a kernel that is absent is 0.

    `timed_events(end)` gives the times and numbers of the events known beforehand. `waits` has each event's `after`.
    `pattern()` gives the row and column of each entry of the Jacobian; those past `y0` are intermediates.
    """

    kernel: Callable[[str], int]
    routine: Callable[[str], int]
    pattern: Callable[[], tuple[Places, Places]]
    start: float
    y0: Array
    p: Array
    lagged: Array
    work_size: int
    non_negative: Places
    span: float = np.inf
    follows_the_clock: bool = False
    n_switches: int = 0
    waits: Array = field(default_factory=_reals)
    timed_events: Callable[[float], tuple[Array, Places]] | None = None
    lags: Lags = field(default_factory=Lags)
    tracks: tuple[Track, ...] = ()
