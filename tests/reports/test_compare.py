import math
import pickle

import numpy as np
import pandas
import pytest
from scipy.optimize import brentq

import compdsl
from tests.cli.support import SIR, cli, refused
from tests.support import REFERENCE, SPECS

BLOW_UP = "parameters k = 0\ncompartments X = 1\n-> X : k*X^2\ntime 0 .. 2"


@pytest.fixture(scope="module")
def sir():
    return compdsl.parse(SIR)


@pytest.fixture
def spec(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sir.cmp").write_text(SIR)
    return "sir.cmp"


def names(comparison):
    return [case.name for case in comparison]


def test_peaks_and_final_sizes_match_the_closed_forms(sir):
    table = sir.compare(vary={"β": [0.2, 0.5]}, times=[0, 2000]).table()
    for row, r0 in enumerate([2, 5]):
        threshold = 1000 / r0
        assert table["R0"][row] == pytest.approx(r0)
        assert table["peak_I"][row] == pytest.approx(1000 - threshold * (1 + math.log(990 / threshold)), rel=1e-7)
        left = brentq(lambda s, k=threshold: 1000 - s + k * math.log(s / 990), 1, threshold)
        assert table["final_S"][row] == pytest.approx(left, rel=1e-6)


def test_a_flows_peak_is_found_between_output_times(sir):
    (case,) = sir.compare(show=["I", "recovery"], times=[0, 100])
    assert case.measures["recovery"].peak == pytest.approx(0.1 * case.measures["I"].peak, rel=1e-7)
    assert case.measures["recovery"].peak_time == pytest.approx(case.measures["I"].peak_time, abs=2e-3)


def test_a_peak_before_the_times_asked_for_is_not_counted(sir):
    (case,) = sir.compare(times=[60, 100])
    assert case.measures["I"][:2] == (case.run["I"][0], 60)


def test_cases_are_named_by_what_sets_them_apart(sir):
    assert names(sir.compare(scenarios=True)) == ["default", "fast", "slow"]
    assert names(sir.with_values(beta=0.6).compare(scenarios=True)) == ["fast", "slow"]
    assert names(sir.compare(scenarios=["slow"], vary={"I": [1, 2]})) == ["slow, I = 1", "slow, I = 2"]
    assert names(sir.compare(sir.scenario("fast"))) == ["default", "fast"]
    assert names(sir.compare(sir.with_values(gamma=0.2))) == ["gamma = 0.1", "gamma = 0.2"]
    assert names(sir.compare(sir, labels=["a", "b"])) == ["a", "b"]


def test_each_run_is_that_of_simulate_and_the_result_pickles(sir):
    comparison = pickle.loads(pickle.dumps(sir.compare(scenarios=True)))
    run = sir.scenario("fast").simulate()
    assert np.array_equal(comparison["fast"].values, run.values)
    curves = pandas.DataFrame(comparison.curves())
    assert np.array_equal(curves[curves["case"] == "fast"]["I"], run["I"])


def test_a_state_that_a_variant_lacks_is_left_blank(sir):
    other = compdsl.parse(BLOW_UP + " days", name="other")
    comparison = sir.compare(other, show=["I", "X"])
    assert np.isnan(comparison.table()["final_X"]).tolist() == [True, False]
    assert comparison.table()["end"] == [100, 2]
    assert [len(axes.get_lines()) for axes in comparison.plot().axes] == [1, 1]
    with pytest.raises(compdsl.InputError, match="count time differently"):
        sir.compare(compdsl.parse(BLOW_UP + " weeks"))


def test_a_family_is_added_up_unless_its_elements_are_asked_for():
    model = compdsl.load(SPECS / "age_vaccination.cmp")
    assert model.compare().series[:2] == ("sum(S)", "sum(E)")
    (case,) = model.compare(show=["D", "sum(D)"])
    *parts, total = (measures.final for measures in case.measures.values())
    assert len(parts) == 3 and total == pytest.approx(sum(parts))


def test_a_failed_case_is_marked_and_the_others_are_kept(tmp_path):
    (tmp_path / "x.cmp").write_text(BLOW_UP)
    outcome = cli("compare", tmp_path / "x.cmp", "--vary", "k=0.25,1", "--json")
    assert outcome.code == 1 and "In k = 1: " in outcome.err
    assert outcome.json["table"]["status"] == ["ok", "failed"]
    assert outcome.json["table"]["final_X"] == [pytest.approx(2), None]
    with pytest.raises(compdsl.ModelError):
        compdsl.parse(BLOW_UP).compare(vary={"k": [1]})


def test_the_figure_has_a_panel_for_each_series_or_case(sir):
    comparison = sir.compare(vary={"beta": [0.2, 0.5]}, show=["I", "R", "S"])
    figure = comparison.plot(language="id", log=True)
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [r"$\beta$ = 0,2", r"$\beta$ = 0,5"]
    assert figure.axes[0].get_lines()[1].get_ydata().max() == pytest.approx(comparison.table()["peak_I"][1])
    assert [axes.get_yscale() for axes in figure.axes] == ["log"] * 3
    assert [len(axes.get_lines()) for axes in comparison.plot(by="case").axes] == [3, 3]


def test_optimal_control_stands_beside_the_run_without_it():
    model = compdsl.load(SPECS / "seir_quarantine.cmp")
    comparison = model.compare(optimal=True, show=["I"])
    assert names(comparison) == ["without control", "optimal control"] and comparison.controls == ("u1", "u2")
    best = REFERENCE["optimal_control"]["seir_quarantine/default"]["J"]
    assert comparison.table()["cost"] == pytest.approx([model.simulate().cost, best], rel=1e-5)
    assert comparison.cases[1].R0 is None
    assert [len(axes.get_lines()) for axes in comparison.plot().axes] == [2, 2, 2]


def test_the_command_sets_values_after_scenarios_and_writes_its_files(spec):
    files = ["-o", "t.csv", "--curves", "c.csv", "--plot", "f.svg"]
    outcome = cli("compare", spec, "--vary", "scenario=fast,slow", "--set", "gamma=1/5", "--show", "I", *files)
    assert [line.split() for line in outcome.out.splitlines()[2:4]] == [["fast", "slow"], ["R0", "3", "1"]]
    assert list(pandas.read_csv("t.csv")) == ["case", "R0", "peak_I", "peak_time_I", "final_I"]
    assert list(pandas.read_csv("c.csv")) == ["case", "t", "I"]
    ranged = cli("compare", spec, "--vary", "beta=0.1:0.3:3", "--json").json
    assert ranged["table"]["case"] == ["beta = 0.1", "beta = 0.2", "beta = 0.3"]


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ("--vary beta", "bad-comparison"),
        ("--vary beta=0,14,0,3", "bad-comparison"),
        ("--vary beta=0:1:0.1", "bad-comparison"),
        ("--vary beta=0:1:25", "bad-comparison"),
        ("--vary beta=1 --vary beta=2", "bad-comparison"),
        ("--optimal", "bad-comparison"),
        ("--vary bet=1,2", "unknown-setting"),
        ("--show Q", "unknown-setting"),
        ("--vary scenario=none", "unknown-scenario"),
        ("--plot sir.cmp", "output-is-input"),
        ("--plot a.txt", "picture-format"),
    ],
)
def test_bad_input_is_refused(spec, options, code):
    assert refused(cli("compare", spec, *options.split()), code)


def test_a_flows_peak_just_before_an_event_is_found_on_the_highest_tooth():
    text = "compartments X = 1\n-> X : X as growth\nat 1.001 { X = 1 }\nat 2.0024 { X = 0.1 }\ntime 0 .. 4"
    (case,) = compdsl.parse(text).compare(show=["growth"])
    assert case.measures["growth"].peak == pytest.approx(math.exp(1.0014), rel=1e-7)
    assert case.measures["growth"].peak_time == pytest.approx(2.0024, abs=1e-7)
