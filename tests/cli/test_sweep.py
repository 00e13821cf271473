"""`compdsl sweep`."""

import io

import numpy as np
import pandas
import pytest

import compdsl
from tests.cli.support import cli, refused


def frame(outcome):
    assert outcome.code == 0, outcome.err
    return pandas.read_csv(io.StringIO(outcome.out))


def test_a_grid_prints_a_row_for_each_run():
    found = frame(cli("sweep", "sir.cmp", "--vary", "β=0.1:0.9:9", "--vary", "gamma=1/10,0.2", "--set", "I=1"))
    assert found["beta"].tolist()[::2] == [k / 10 for k in range(1, 10)] and not found["failed"].any()
    np.testing.assert_allclose(found["R0"], found["beta"] / found["gamma"] * 0.991)
    alone = compdsl.load("sir.cmp").with_values(beta=0.9, gamma=0.2, I=1).simulate()
    assert found[["peak_time_I", "peak_I"]].iloc[-1].tolist() == pytest.approx(alone.peaks["I"], rel=1e-6)


def test_runs_from_a_file_give_every_kind_of_file(folder):
    (folder / "draws.csv").write_text("beta;gamma\n0,2;0,1\n0,5;0,25\n0,4;0,1\n")
    files = ["-o", "runs.parquet", "--bands", "bands.csv", "--trajectories", "all.csv", "--plot", "bands.svg"]
    more = ["--show", "I,infection", "--times", "0,10", "--quantiles", "50%", "--summaries", "final_I", "--json"]
    outcome = cli("sweep", "sir.cmp", "--values", "draws.csv", *files, *more)
    runs, bands, every = pandas.read_parquet("runs.parquet"), pandas.read_csv("bands.csv"), pandas.read_csv("all.csv")
    assert list(runs) == ["run", "beta", "gamma", "failed", "final_I"] and runs["beta"].tolist() == [0.2, 0.5, 0.4]
    assert list(bands) == ["name", "t", "mean", "q50"] and list(every) == ["run", "t", "I", "infection"]
    median = pytest.approx(runs["final_I"].median())
    assert bands["q50"][1] == median and outcome.json["summaries"]["final_I"]["q50"] == median
    assert every["I"][1::2].tolist() == pytest.approx(runs["final_I"].tolist())
    assert (folder / "bands.svg").stat().st_size


@pytest.mark.parametrize(("option", "column"), [("--prcc", "prcc"), ("--sobol", "total")])
def test_sensitivities_are_printed_and_drawn(folder, option, column):
    ranges = ["--vary", "beta=0.2:0.9", "--vary", "R=1:10:log", "--samples", "256"]
    found = frame(cli("sweep", "sir.cmp", *ranges, option, "peak_I", "--plot", "a.svg"))
    assert found["name"].tolist() == ["beta", "R"] and found[column].tolist() == pytest.approx([1, 0], abs=0.02)
    assert (folder / "a.svg").stat().st_size


def test_a_terminal_gets_a_summary_and_failures_are_told():
    options = ["--vary", "beta=0.2,0.4", "--vary", "gamma=-1,0.1,0.2", "--draw", "final_S", "--plot", "a.svg"]
    outcome = cli("sweep", "sir.cmp", *options, terminal=True)
    assert outcome.code == 0 and "6 runs, 2 failed" in outcome.out and "wrote a.svg" in outcome.out
    assert "warning [runs-failed]: 2 of 6 runs" in outcome.err
    outcome = cli("sweep", "sir.cmp", "--vary", "N=0,0")
    assert outcome.code == 1 and "N is zero" in outcome.err and "no-run-succeeded" in outcome.err


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ("", "bad-sweep"),
        ("--samples 10", "bad-sweep"),
        ("--vary beta", "bad-sweep"),
        ("--vary beta=0.1:0.9", "bad-sweep"),
        ("--vary beta=0.1:0.9:0.1", "bad-sweep"),
        ("--vary beta=0:1:5:log", "bad-sweep"),
        ("--vary beta=0.1:0.9:5 --samples 10", "bad-sweep"),
        ("--vary beta=1,2 --vary beta=3", "bad-sweep"),
        ("--vary beta=1,2 --sobol R0", "bad-sweep"),
        ("--vary beta=1,2 --quantiles 95", "bad-sweep"),
        ("--vary beta=1,2 --workers 0", "bad-sweep"),
        ("--vary beta=1,2 --workers 2 --scheduler x", "bad-sweep"),
        ("--vary beta=1,2 --summaries cost", "unknown-summary"),
        ("--vary beta=1,2 --show X --bands a.csv", "unknown-setting"),
        ("--vary beta=1,2 --show I", "bad-sweep"),
        ("--vary beta=1,2 -o runs.nc", "output-format"),
        ("--vary beta=1,2 -o a.csv --bands a.csv", "output-is-input"),
        ("--values a.csv -o a.csv", "output-is-input"),
        ("--vary beta=1,2 --checkpoint sir.cmp", "bad-checkpoint"),
    ],
)
def test_bad_input_is_refused(options, code):
    assert refused(cli("sweep", "sir.cmp", *options.split()), code)
