"""`Model.simulate` on the papers and the cases, and the run that it gives."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import compdsl
from compdsl.semantics import load_system
from compdsl.studies.checks.claims import claim_outcomes
from tests.rates import paper_as_equations
from tests.support import CASES, PAPER_SCENARIOS, REFERENCE, SPECS


def assert_follows(model, trajectory, **options):
    run = model.simulate(times=trajectory["t"], **options)
    for state, values in trajectory["values"].items():
        assert run[state] == pytest.approx(values, rel=1e-6, abs=1e-13 * max(map(abs, values))), state


@pytest.mark.parametrize("method", ["auto", "stiff"])
@pytest.mark.parametrize(("name", "scenario"), PAPER_SCENARIOS)
def test_every_scenario_matches_the_reference(name, scenario, method):
    model = compdsl.load(SPECS / f"{name}.cmp")
    model = model.scenario(scenario) if scenario in model.scenarios else model
    assert_follows(model, REFERENCE["models"][name]["scenarios"][scenario]["trajectory"], method=method)


@pytest.mark.parametrize("name", REFERENCE["models"])
def test_a_paper_typed_as_equations_runs_alike(name):
    paper = REFERENCE["models"][name]
    assert_follows(compdsl.parse(paper_as_equations(name)), paper["scenarios"][paper["default_scenario"]]["trajectory"])


@pytest.mark.parametrize("method", ["LSODA", "Radau", "BDF"])
def test_scipys_methods(method):
    trajectory = REFERENCE["models"]["seihrv"]["scenarios"]["default"]["trajectory"]
    assert_follows(compdsl.load(SPECS / "seihrv.cmp"), trajectory, method=method, rtol=1e-9)


@pytest.mark.parametrize("path", sorted((CASES / "runs").glob("*.cmp")), ids=lambda path: path.stem)
def test_the_cases(path):
    if path.stem == "empty_group":
        with pytest.raises(compdsl.ModelError, match=r"S1 -> I1.* at t = 0: N2 is zero"):
            compdsl.load(path).simulate()
    else:
        assert {outcome.verdict for outcome in claim_outcomes(load_system(path), [])} == {"holds"}


def test_a_negative_state_is_named_with_its_time_and_flow():
    (warning,) = compdsl.load(CASES / "runs" / "constant_outflow.cmp").simulate().warnings
    assert "S goes negative at t = 75.2608" in warning.message and "as doses" in warning.message
    (warning,) = compdsl.load(SPECS / "seir_delayed.cmp").simulate().warnings
    assert "S(t - tau)" in warning.message


def test_a_run_gives_any_name_and_is_frozen():
    run = compdsl.load(SPECS / "seir.cmp").simulate(times=range(5))
    assert run["infection"] == pytest.approx(0.62 * run["I"] * run["S"])
    assert run["alpha"].tolist() == [0.62] * 5
    assert list(run.to_frame().columns) == ["t", "S", "E", "I", "R"]
    with pytest.raises(compdsl.InputError, match="infection"):
        run["infecton"]
    with pytest.raises(ValueError, match="read-only"):
        run.values[0] = 0
    with pytest.raises(AttributeError):
        run.t = None
    assert np.array_equal(pickle.loads(pickle.dumps(run))["recovery"], run["recovery"])


def test_an_indexed_name_has_its_indices_after_time():
    run = compdsl.load(SPECS / "regions_travel.cmp").simulate(times=[0, 50, 200])
    assert run["travel_S"].shape == (3, 4, 4)
    assert np.array_equal(run["I[coast]"], run["I"][:, 1])
    assert run["closed"][[0, -1]].tolist() == [[0] * 4, [1] * 4]


def test_a_run_reports_the_cost():
    text = "compartments A = 1\ncontrols u = 0.5\nA -> : u*A\nminimize integral(A + u^2) + final(3*A)\ntime 0 .. 4"
    assert compdsl.parse(text).simulate().cost == pytest.approx(2 * (1 - np.exp(-2)) + 1 + 3 * np.exp(-2), rel=1e-7)


def test_threads_may_share_a_model():
    model = compdsl.load(SPECS / "seihrv.cmp")
    alone = [model.simulate(times=[end]).values for end in range(1, 41)]
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(lambda end: model.simulate(times=[end]).values, range(1, 41))), alone)


@pytest.mark.parametrize(
    "options",
    [
        {"times": [3, 1]},
        {"times": [-1]},
        {"times": []},
        {"times": [np.nan]},
        {"rtol": 0},
        {"atol": -1},
        {"method": "x"},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(compdsl.InputError):
        compdsl.load(SPECS / "seir.cmp").simulate(**options)


def test_times_may_be_dates_as_text():
    model = compdsl.parse("variables x = 0\nx' = 1\ntime 0 .. 9 days from 2021-07-01")
    assert model.simulate(times=["2021-07-04"])["x"] == pytest.approx([3])


def test_a_blow_up_names_the_state_that_went_negative_first():
    model = compdsl.parse("compartments S = 1\nS -> : 1 + S^2\ntime 0 .. 9")
    with pytest.raises(compdsl.ModelError, match=r"Before that, S went negative at t = 0\.785398"):
        model.simulate()


def test_an_sbml_file_given_as_a_spec_points_to_import(tmp_path):
    (tmp_path / "m.xml").write_text('<?xml version="1.0"?>\n<sbml level="3"/>')
    with pytest.raises(compdsl.SpecError, match="compdsl import"):
        compdsl.load(tmp_path / "m.xml")
