"""`Model`'s methods for gradients and optimal control."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from compdsl.model.base import ModelBase

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from compdsl.results.gradient import Gradient


class ControlMethods(ModelBase):
    def gradient(
        self,
        of: str | Mapping[str, ArrayLike] | None = None,
        *,
        times: Iterable[Any] | None = None,
        controls: Mapping[str, tuple[ArrayLike, ArrayLike]] | None = None,
        rtol: float = 1e-8,
    ) -> Gradient:
        """The slopes of one number by every parameter, control and initial value, from one backward run.

        That number is the objective, or the sum of a name over `times` (by default the end), or a weighted sum such as
        `{"I": weights}`. `controls` gives controls a course, as `(times, values)` joined by straight lines.
        """
        from compdsl.studies.gradient import gradient

        return gradient(self._system, of, times=times, controls=controls, rtol=rtol)
