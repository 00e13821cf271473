"""SBML's options for events, where several meet in one model. The expected values are worked out from its rules."""

import numpy as np
import pytest

import compdsl

pytest.importorskip("libsbml")
from tests.exchange.sbml_import.building import event

# True from 1 to 2, from 3 to 4, and so on.
ODD = "floor(x) - 2*floor(x/2) > 0.5"


def course(model, events, times, names):
    run = model(parameters=dict.fromkeys(["x", *names], 0), rates={"x": "1"}, events=events).simulate(times=times)
    return {name: np.round(run[name], 7).tolist() for name in names}


def test_firings_that_wait_together_keep_their_own_values_and_delays(model):
    events = [
        event(ODD, {"early": "x"}, "4.5"),
        event(ODD, {"late": "x"}, "4.5", at_trigger=False),
        event(ODD, {"overtaken": "x"}, "max(8 - 2*x, 0.2)"),
        event(ODD, {"called_off": "x"}, "x/4", persistent=False),
    ]
    assert course(model, events, [4.9, 5.1, 6.5, 7.1, 7.6], ["early", "late", "overtaken", "called_off"]) == {
        "early": [0, 0, 1, 1, 3],
        "late": [0, 0, 5.5, 5.5, 7.5],
        "overtaken": [0, 3, 5, 1, 7],
        "called_off": [3, 3, 3, 3, 3],
    }


def test_events_at_one_instant_go_by_priority_and_read_the_values_before(model):
    events = [
        event("x > 1", {"a": "b + 1"}, priority="1"),
        event("x > 1", {"b": "a + 10"}, priority="2"),
        event("x > 1", {"c": "a + b"}, priority="0", at_trigger=False),
        event("x > 1 && b < 1", {"d": "1"}, priority="-1", persistent=False),
        event("x < 0.5 || x > 1.5", {"e": "e + 1"}, priority="-2"),
        event("x < 0.5 || x > 1.5", {"f": "f + 1"}, priority="-3", true_before=False),
    ]
    assert course(model, events, [2], "abcdef") == {"a": [1], "b": [10], "c": [11], "d": [0], "e": [1], "f": [2]}


def test_a_run_fails_where_too_many_firings_wait(model):
    with pytest.raises(compdsl.ModelError, match="t = 65"):
        course(model, [event(ODD, {"a": "1"}, "1000 + x")], [100], "a")
