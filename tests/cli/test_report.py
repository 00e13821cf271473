"""`compdsl report`."""

import sys
from pathlib import Path

import pytest

from tests.cli.support import SIR, cli, refused


@pytest.fixture(autouse=True)
def spec(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sir.cmp").write_text(SIR)


def test_the_default_is_html_under_the_models_name():
    outcome = cli("report", "sir.cmp", "--only", "methods")
    assert (outcome.code, outcome.out) == (0, "Wrote sir.html\n")
    assert "<h1>A plain SIR</h1>" in Path("sir.html").read_text("utf-8")


def test_parts_values_language_and_json():
    options = ["--only", "R0,model,control", "--skip", "model", "--scenario", "fast", "--set", "gamma=0.25"]
    outcome = cli("report", "sir.cmp", "-o", "a.md", "-o", "a.tex", *options, "--language", "id", "--json")
    assert (outcome.json["parts"], outcome.json["files"]) == (["r0", "control"], ["a.md", "a.tex"])
    text = Path("a.md").read_text("utf-8")
    assert r"$\mathcal{R}_{0} = 2{,}4$" in text and "tidak memiliki fungsi tujuan" in text


@pytest.mark.parametrize(
    ("options", "code"),
    [
        (["-o", "a.pdf"], "report-format"),
        (["-o", "a.html", "-o", "notes.md"], "file-exists"),
        (["-o", "sir.cmp", "--force"], "output-is-input"),
        (["-o", "none/a.html"], "cannot-write"),
        (["--only", "stabilty"], "report-part"),
        (["--only", "r0", "--skip", "r0"], "report-part"),
        (["--only", "fit"], "report-part"),
        (["--language", "xx"], "unknown-language"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(options, code):
    Path("notes.md").write_text("mine")
    assert refused(cli("report", "sir.cmp", *options), code)
    assert sorted(path.name for path in Path().iterdir()) == ["notes.md", "sir.cmp"]
    assert Path("notes.md").read_text() == "mine"


def test_word_without_its_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "docx", None)
    assert refused(outcome := cli("report", "sir.cmp", "-o", "a.docx"), "missing-extra") and "[word]" in outcome.err


def test_a_failed_study_and_a_lost_letter_are_warned_of():
    Path("open.cmp").write_text('model open "模型"\nparameters k\ncompartments A = 1\nA -> : k*A\ntime 0 .. 1', "utf-8")
    outcome = cli("report", "open.cmp", "-o", "a.tex", "--only", "simulation")
    assert outcome.code == 0 and "[report-incomplete]" in outcome.err and "[report-letters]" in outcome.err
    assert "The run cannot be shown. A value is needed for \\(k\\)." in Path("a.tex").read_text("utf-8")
