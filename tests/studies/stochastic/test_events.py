import numpy as np
import pytest

import compdsl
from tests.studies.stochastic.support import assert_moments

BOTH = pytest.mark.parametrize("method", ["exact", "tau"])


@BOTH
def test_timed_events_match_the_deterministic_run(method):
    model = compdsl.parse("""
    compartments X = 3, Y = 0
    parameters k = 1, twice = 2*k
    at 0 { X = X + 1 }
    every 2 from 1 { X = 2*X, Y = X }
    at 3 { k = 5 }
    when t >= 4 after 2 { X -> Y : twice }
    when sin(t) > 0.5 { Y = Y + 100 }
    at 8 { X = X + 1 }
    time 0 .. 8 by 0.5
    """)
    runs, plain = model.simulate_stochastic(runs=2, seed=1, method=method), model.simulate()
    for name in ("X", "Y", "k", "twice"):
        assert (runs[name] == plain[name]).all()


@BOTH
def test_a_parameter_that_an_event_changes(method):
    model = compdsl.parse("compartments X = 0\nparameters k = 300, rate = 2*k\n-> X : rate\nat 1.5 { k = 1000 }")
    mean = np.array([600, 900 + 3000])
    assert_moments(model.simulate_stochastic(runs=1000, seed=2, times=[1, 3], method=method)["X"], mean, mean)


THRESHOLD = compdsl.parse("""
compartments X = 0
parameters k = 2, level = 5, wait = 0, hit = 0
-> X : k
when X >= level after wait { k = 0, hit = t }
""")


@BOTH
def test_a_test_fires_at_the_very_move_that_turns_it(method):
    runs = THRESHOLD.simulate_stochastic(runs=3000, seed=3, times=[100], method=method)
    assert (runs["X"] == 5).all()
    assert_moments(runs["hit"], 5 / 2, 5 / 4)
    later = THRESHOLD.with_values(wait=3).simulate_stochastic(runs=3000, seed=4, times=[100], method=method)
    assert_moments(later["X"], 5 + 6, 6)


def test_leaps_slow_down_before_a_test_turns():
    runs = THRESHOLD.with_values(k=1e6, level=1e7).simulate_stochastic(runs=200, seed=5, times=[100], method="tau")
    assert 1e7 <= runs["X"].min() and runs["X"].max() < 1e7 + 1000
    assert_moments(runs["hit"], 10, 1e-5)


def test_fractions_round_by_chance_and_keep_each_total():
    model = compdsl.parse("""
    index age = 1 .. 2
    compartments S[age] = [7, 1], A[age] = 0, B[age] = 0, C[age] = [3, 5], D[age] = 0
    at 1 { S[age] -> A[age] : 0.5*S[age], S[age] -> B[age] : 0.5*S[age] }
    at 1 { C[age] = 0.7*C[age], D[age] = 0.3*C[age] }
    """)
    runs = model.simulate_stochastic(runs=4000, seed=6, times=[1])
    assert (runs.values == np.rint(runs.values)).all() and not runs["S"].any() and not runs.warnings
    assert (runs["A"] + runs["B"] == [7, 1]).all() and (runs["C"] + runs["D"] == [3, 5]).all()
    assert_moments(runs["A"], [3.5, 0.5])
    assert_moments(runs["D"], [0.9, 1.5])


@BOTH
def test_nobody_leaves_an_empty_source_and_the_flow_is_named(method):
    model = compdsl.parse("compartments S = 500, R = 0\nparameters k = 0, n = 0\nS -> R : k\nat 1 { S -> R : n }")
    for name in ("k", "n"):
        runs = model.with_values({name: 900}).simulate_stochastic(runs=5, seed=7, times=[2], method=method)
        assert (runs.values == [0, 500]).all()
        (warning,) = runs.warnings
        assert warning.code == "flow-held-back" and f"S -> R : {name}" in warning.message


def test_many_events_may_wait_at_once():
    model = compdsl.parse("""
    compartments X = 0, seen = 0, echo = 0
    -> X : 20
    when X > seen { seen = X }
    when X > seen after 10 { echo = echo + 1 }
    """)
    runs = model.simulate_stochastic(runs=3, seed=8, times=[5, 15])
    assert (runs["echo"][:, 1] == runs["X"][:, 0]).all() and runs["X"].min() > 50
