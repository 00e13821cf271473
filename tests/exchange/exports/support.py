"""The models that every export is tried on."""

from pathlib import Path

import numpy as np

import compdsl
from tests.support import CASES, SPECS

HERE = Path(__file__).parent


def load(name):
    places = (folder / f"{name}.cmp" for folder in (HERE / "models", CASES / "runs", CASES / "r0", SPECS))
    return compdsl.load(next(place for place in places if place.exists()))


def assert_same_run(model, times, values, within=1e-5):
    """Each state against its own size, so that a small one cannot hide."""
    expected = model.simulate(times=times, rtol=1e-10).values
    assert values.shape == expected.shape
    assert (np.abs(values - expected) <= within * (np.abs(expected) + 1e-3 * np.abs(expected).max(axis=0))).all()
