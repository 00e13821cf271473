"""What all commands share: exit codes, streams, JSON, and failing without a traceback."""

import subprocess
import sys
import warnings

import pytest

import compdsl
from compdsl.cli.app import COMMANDS
from tests.cli.support import SIR, cli, python, refused


def test_version_and_help():
    assert cli("--version") == (0, f"compdsl {compdsl.__version__}\n", "")
    assert all(f"\n  {name} " in cli().out for name in COMMANDS)
    assert all(cli(name, "-h").out.startswith(f"Usage: compdsl {name}") for name in COMMANDS)


@pytest.mark.parametrize("line", ["simulat sir.cmp", "simulate", "simulate sir.cmp --nothing", "export sir.cmp --to x"])
def test_a_wrong_command_line_exits_2(line):
    assert refused(cli(*line.split()), "usage")
    document = cli(*line.split(), "--json").json
    assert (document["schema_version"], document["ok"], document["diagnostics"][0]["code"]) == (1, False, "usage")


@pytest.mark.parametrize("command", ["build", "check", "simulate", "export --to flows"])
def test_a_wrong_spec_gives_its_place_in_text_and_in_json(folder, command):
    (folder / "bad.cmp").write_text(SIR.replace("gamma*I", "gama*I"))
    outcome = cli(*command.split(), "bad.cmp", "--json")
    (fault,) = outcome.json["diagnostics"]
    assert (outcome.code, fault["code"], fault["file"], fault["line"]) == (2, "unknown-name", "bad.cmp", 5)
    assert "bad.cmp:5:10: error [unknown-name]" in outcome.err
    assert refused(cli(*command.split(), "absent.cmp"), "unreadable-spec")


def _wrapped_interrupt():
    fault = SystemError("returned a result with an exception set")
    fault.__cause__ = KeyboardInterrupt()
    return fault


@pytest.mark.parametrize(
    ("fault", "code", "text"),
    [
        (ZeroDivisionError("oops"), 70, "ZeroDivisionError at cli/options.py"),
        (KeyboardInterrupt(), 130, "[interrupted]"),
        (_wrapped_interrupt(), 130, "[interrupted]"),
        (MemoryError(), 1, "[out-of-memory]"),
        (OSError(28, "No space left on device"), 2, "No space left"),
    ],
)
def test_any_failure_is_a_short_message(monkeypatch, fault, code, text):
    def fail(_):
        raise fault

    monkeypatch.setattr("compdsl.semantics.load_system", fail)
    outcome = cli("simulate", "sir.cmp")
    assert (outcome.code, outcome.out) == (code, "")
    assert text in outcome.err and len(outcome.err.splitlines()) <= 2


@pytest.mark.filterwarnings("default")
def test_a_librarys_warning_is_one_line(monkeypatch):
    monkeypatch.setattr("compdsl.semantics.printing.spec_text", lambda _: warnings.warn("odd", stacklevel=1) or "")
    assert cli("export", "sir.cmp", "--to", "flows") == (0, "", "warning [library-warning]: odd\n")


def test_a_reader_that_stops_early_causes_no_noise():
    cli("simulate", "sir.cmp")
    command = [sys.executable, "-m", "compdsl", "simulate", "sir.cmp", "--times", "0:100:0.001"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().strip() == b"t,S,I,R"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_a_windows_code_page_stops_nothing_and_loses_no_data(folder):
    (folder / "greek.cmp").write_text(SIR.replace("A plain SIR", "Ψ 東京"), "utf-8")
    summary = python("-m", "compdsl", "simulate", "greek.cmp", "--summary", PYTHONIOENCODING="cp1252")
    assert summary.returncode == 0 and summary.stdout.isascii() and b"':" in summary.stdout
    spec = python("-m", "compdsl", "export", "greek.cmp", "--to", "flows", PYTHONIOENCODING="cp1252")
    assert "Ψ 東京" in spec.stdout.decode("utf-8")


@pytest.mark.parametrize(
    ("line", "spared"),
    [
        ("--help", "numpy numba lark rich"),
        ("simulate sir.cmp", "sympy pandas matplotlib hypothesis rich openpyxl"),
        ("build sir.cmp", "numba pandas matplotlib"),
    ],
)
def test_commands_load_only_what_they_need(line, spared):
    cli(*line.split())
    done = python("-X", "importtime", "-m", "compdsl", *line.split())
    loaded = {row.rpartition("|")[2].strip() for row in done.stderr.decode().splitlines()}
    assert done.returncode == 0 and "typer" in loaded
    assert not loaded & set(spared.split())
