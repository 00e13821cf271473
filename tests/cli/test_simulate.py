import csv
import io
import json
import math
import shutil

import numpy as np
import openpyxl
import pytest
from scipy.integrate import solve_ivp

from tests.cli.support import cli, refused
from tests.support import SPECS


def columns(text):
    header, *rows = csv.reader(io.StringIO(text))
    return dict(zip(header, zip(*rows, strict=True), strict=True))


def sir_at(time, beta=0.3, gamma=0.1):
    def rhs(_, y):
        return [-beta * y[0] * y[1] / 1000, beta * y[0] * y[1] / 1000 - gamma * y[1]]

    return solve_ivp(rhs, (0, time), [990, 10], rtol=1e-11, atol=1e-11).y[:, -1]


def test_a_pipe_gets_csv_and_nothing_else():
    outcome = cli("simulate", "sir.cmp")
    table = columns(outcome.out)
    assert (outcome.code, list(table), len(table["t"])) == (0, ["t", "S", "I", "R"], 101)
    assert [float(table[name][-1]) for name in "SI"] == pytest.approx(sir_at(100), rel=1e-6)


@pytest.mark.parametrize(
    ("options", "values"),
    [
        ("--scenario slow --scenario fast", {"beta": 0.6, "gamma": 0.05}),
        ("--set β=1/4 --scenario slow", {"beta": 0.25, "gamma": 0.05}),
        ("--scenario default --method radau --rtol 1e-9 --atol 1e-9", {}),
    ],
)
def test_scenarios_apply_in_order_and_settings_after_them(options, values):
    table = columns(cli("simulate", "sir.cmp", "--times", "30", *options.split()).out)
    assert float(table["I"][0]) == pytest.approx(sir_at(30, **values)[1], rel=1e-6)


def test_show_picks_columns_and_flows():
    table = columns(cli("simulate", "sir.cmp", "--times", "0", "--show", "recovery,I").out)
    assert table == {"t": ("0.0",), "recovery": ("1.0",), "I": ("10.0",)}


def test_each_suffix_holds_the_same_numbers(folder):
    printed = [float(cell) for cell in columns(cli("simulate", "sir.cmp").out)["I"]]
    for name in ("run.csv", "run.json", "run.xlsx"):
        assert cli("simulate", "sir.cmp", "-o", name)[:2] == (0, "")
    assert [float(cell) for cell in columns((folder / "run.csv").read_text())["I"]] == printed
    assert json.loads((folder / "run.json").read_text())["I"] == printed
    assert [cell.value for cell in openpyxl.load_workbook("run.xlsx").active["C"][1:]] == printed


def test_json_has_the_peak_of_the_closed_form():
    document = cli("simulate", "sir.cmp", "--json", "--times", "0,100").json
    threshold = 1000 / 3
    assert (document["schema_version"], document["ok"], document["columns"]["t"]) == (1, True, [0, 100])
    assert document["peaks"]["I"]["value"] == pytest.approx(1000 - threshold * (1 + math.log(990 / threshold)))


def test_a_terminal_gets_peaks_final_values_and_charts():
    text = cli("simulate", "sir.cmp", terminal=True).out
    row = next(line for line in text.splitlines() if line.startswith("I "))
    assert [float(cell) for cell in row.split()[2::2]] == pytest.approx([303.8127, sir_at(100)[1]], rel=1e-6)
    assert "█" in text and "t,S" not in text
    assert cli("simulate", "sir.cmp", "-o", "-", terminal=True).out.startswith("t,S,I,R\n")


def test_an_objective_without_its_weight_does_not_spoil_the_run(folder):
    (folder / "costed.cmp").write_text('model costed extends "sir.cmp"\nparameters w\nminimize integral(w*I)')
    document = cli("simulate", "costed.cmp", "--json").json
    assert (document["ok"], document["cost"]) == (True, None)
    assert "missing-value" in [found["code"] for found in document["diagnostics"]]
    document = cli("simulate", "costed.cmp", "--json", "--set", "w=0.1").json
    assert document["cost"] == pytest.approx(document["final"]["R"])


def test_dates_go_in_and_come_out():
    spec = SPECS / "age_vaccination.cmp"
    table = columns(cli("simulate", spec, "--times", "2021-02-01:2021-02-15:7", "--show", "V[senior]").out)
    assert table["date"] == ("2021-02-01", "2021-02-08", "2021-02-15")
    assert np.array(table["t"], float).tolist() == [31, 38, 45]


def test_a_negative_state_is_a_warning_that_names_the_flow():
    outcome = cli("simulate", SPECS / "seir_delayed.cmp")
    assert outcome.code == 0 and "vaccination" in outcome.err and "warning" not in outcome.out


def test_a_solver_that_fails_exits_1_and_keeps_the_old_results(folder):
    (folder / "blow.cmp").write_text("compartments X = 1\n-> X : X^2\ntime 0 .. 2")
    (folder / "run.csv").write_text("old")
    assert cli("simulate", "blow.cmp", "-o", "run.csv").code == 1
    assert (folder / "run.csv").read_text() == "old"


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ("-o sir.cmp", "output-is-input"),
        ("-o run.docx", "output-format"),
        ("-o nowhere/run.csv", "cannot-write"),
        ("-o run.csv --plot run.csv", "picture-format"),
        ("-o run.csv --show X", "unknown-setting"),
        ("--set betta=1", "unknown-setting"),
        ("--set beta=-1", "out-of-range"),
        ("--set beta=0,3", "bad-setting"),
        ("--scenario quick", "unknown-scenario"),
        ("--method euler", "bad-solver-option"),
        ("--rtol nan", "bad-solver-option"),
        ("--rtol small", "usage"),
    ],
)
def test_bad_options_are_refused_and_write_nothing(folder, options, code):
    assert refused(cli("simulate", "sir.cmp", *options.split()), code)
    assert [path.name for path in folder.iterdir()] == ["sir.cmp"]


def test_results_never_replace_the_models_data(folder):
    shutil.copytree(SPECS, folder / "specs")
    outcome = cli("simulate", "specs/age_vaccination.cmp", "-o", "specs/../specs/data/rollout.csv")
    assert refused(outcome, "output-is-input")
    assert (folder / "specs/data/rollout.csv").read_bytes() == (SPECS / "data/rollout.csv").read_bytes()


def test_plot_writes_a_picture_and_leaves_the_csv_on_its_grid(folder):
    outcome = cli("simulate", "sir.cmp", "--plot", "run.PNG", "--log")
    assert (folder / "run.PNG").read_bytes().startswith(b"\x89PNG")
    assert outcome.out == cli("simulate", "sir.cmp").out
