from pathlib import Path

import pytest

import compdsl
from tests.cli.support import cli, refused
from tests.studies.analysis.models import CLOSED, PREDATOR, SIR, VACCINE


@pytest.fixture(autouse=True)
def _specs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"sir": SIR, "closed": CLOSED, "vaccine": VACCINE, "decay": "variables x = 1\nx' = -x"}.items():
        Path(f"{name}.cmp").write_text(text, "utf-8")


def test_analyze():
    outcome = cli("analyze", "sir.cmp", "--set", "beta=0.1", "--plot", "bars.svg", "--language", "id")
    assert outcome.code == 0 and "globally asymptotically stable" in outcome.out
    assert "indeks sensitivitas" in Path("bars.svg").read_text("utf-8")
    found = cli("analyze", "sir.cmp", "--json").json
    assert found["equilibria"]["points"][1]["state"]["S"] == pytest.approx(0.44)
    assert found["reductions"][0]["root"] == "mu*(R0 - 1)"


def test_threshold():
    assert cli("threshold", "sir.cmp", "β").out.startswith("beta = 0.22: R0 rises through 1.\n  beta = gamma + mu\n")
    outcome = cli("threshold", "sir.cmp", "mu", "--set", "beta=0.1", "--json")
    assert (outcome.code, outcome.json["values"], outcome.json["notes"][0]["key"]) == (0, [], "threshold-below")


def test_bifurcate():
    outcome = cli("bifurcate", "vaccine.cmp", "beta", "--range", "0.2:5/2", "-o", "branches.csv", "--json")
    assert [point["kind"] for point in outcome.json["points"]] == ["fold", "transcritical"]
    assert Path("branches.csv").read_text("utf-8-sig").startswith("branch,beta,R0,stable,S,I,V")


def test_figures_hold_the_numbers():
    sir = compdsl.parse(SIR)
    x, y = sir.plot_r0("beta", ranges={"beta": (0, 1)}).axes[0].lines[0].get_data()
    assert y == pytest.approx(x / 0.22)
    (level,) = sir.plot_r0("beta", "gamma").axes[0].collections[-1].get_paths()
    assert level.vertices[:, 0] == pytest.approx(level.vertices[:, 1] + 0.02, abs=1e-3)
    assert "<img" in sir.analyze()._repr_html_() and "<img" not in sir.equilibria()._repr_html_()
    predator = compdsl.parse(PREDATOR)
    marks = [
        line.get_xydata()[0].tolist()
        for line in predator.plot_phase("x", "y").axes[0].lines
        if line.get_marker() == "o"
    ]
    assert marks == [[2, 0], [0, 0], [1, 1]]
    axes = sir.bifurcate("beta").plot(against="R0", show="S").axes[0]
    assert axes.lines[-1].get_xydata()[0] == pytest.approx([1, 1])


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        ("threshold sir.cmp betta", "unknown-setting"),
        ("threshold sir.cmp beta,gamma", "bad-range"),
        ("threshold sir.cmp beta --with gamma", "nothing-to-draw"),
        ("threshold sir.cmp beta --plot r0.doc", "picture-format"),
        ("bifurcate sir.cmp beta --range 1:0", "bad-range"),
        ("bifurcate sir.cmp beta --range 0,1:0,9", "bad-range"),
        ("bifurcate sir.cmp beta --range 0:1:5", "bad-range"),
        ("bifurcate sir.cmp beta --range=-1:1", "out-of-range"),
        ("bifurcate sir.cmp beta -o sir.cmp", "output-is-input"),
        ("bifurcate sir.cmp beta --plot b.png --show X", "nothing-to-draw"),
        ("analyze sir.cmp --phase S --plot p.png", "nothing-to-draw"),
        ("analyze sir.cmp --period 0", "bad-period"),
        ("analyze sir.cmp --period year", "bad-period"),
    ],
)
def test_bad_input(arguments, code):
    assert refused(cli(*arguments.split()), code)


def test_a_model_without_infection():
    outcome = cli("analyze", "decay.cmp")
    assert outcome.code == 0 and "No R0" in outcome.out and "locally asymptotically stable" in outcome.out
    assert cli("threshold", "decay.cmp", "x").code == cli("analyze", "decay.cmp", "--plot", "a.png").code == 1


def test_a_fixed_stay_prints_no_failed_test_beside_a_stable_verdict():
    flows = "S -> I : 0.3*S*I\nI -> R : 0.2*I as recovery\nR -> S : recovery(t - 10)"
    Path("stay.cmp").write_text(f"compartments S = 0.99, I = 0.01, R = 0\nhistory I = 0\n{flows}", "utf-8")
    endemic = cli("analyze", "stay.cmp").out.partition("Endemic equilibrium: ")[2]
    assert "unstable" not in endemic.partition("\n")[0] and "Rightmost roots" in endemic
    assert "> 0 fails" not in endemic
