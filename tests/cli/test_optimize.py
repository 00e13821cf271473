import csv
import io

import pytest

import compdsl
from tests.cli.support import cli, refused
from tests.studies.control.problems import TWO_CONTROLS
from tests.support import CASES


@pytest.fixture
def spec(tmp_path):
    (tmp_path / "two.cmp").write_text(TWO_CONTROLS, "utf-8")
    return tmp_path / "two.cmp"


def test_json_has_the_result_and_its_evidence(spec):
    found = cli("optimize", spec, "--json", "--only", "u", "--set", "w=0.05", "--times", "0:100:50").json
    expected = compdsl.load(spec).scenario("untreated").optimize(times=[0, 50, 100])
    assert found["ok"] and found["converged"] and found["cost"] == expected.cost < found["declared_cost"]
    assert found["columns"]["u"] == expected["u"].tolist() and found["evidence"] == expected.evidence._asdict()


def test_csv_with_costates(spec):
    rows = list(csv.reader(io.StringIO(cli("optimize", spec, "-o", "-", "--show", "I", "--costates").out)))
    assert rows[0] == ["t", "I", "u", "w", "costate S", "costate I", "costate R", "switching u", "switching w"]
    assert len(rows) == 102


def test_a_terminal_gets_a_summary_and_charts(spec):
    outcome = cli("optimize", spec, terminal=True)
    assert outcome.code == 0 and "Optimal cost" in outcome.out and "█" in outcome.out


def test_failure_exits_with_1_and_writes_nothing_unless_asked(spec):
    table, sweep = spec.with_suffix(".csv"), ("--algorithm", "forward_backward", "--rounds", "2")
    outcome = cli("optimize", spec, *sweep, "-o", table)
    assert (outcome.code, outcome.out, table.exists()) == (1, "", False) and "[not-converged]" in outcome.err
    outcome = cli("optimize", spec, *sweep, "-o", table, "--keep")
    assert outcome.code == 1 and "NOT optimal" in outcome.out and table.exists()


def test_strategies(spec):
    table = spec.with_suffix(".csv")
    found = cli("optimize", spec, "--strategies", "--count", "infection", "--json", "-o", table).json
    assert sorted(row["controls"] for row in found["strategies"]) == [[], ["u"], ["u", "w"], ["w"]]
    assert table.read_text("utf-8-sig").startswith("strategy,cost,infections,averted,spending,acer,icer,status\n")


@pytest.mark.parametrize(
    "options", [("--strategies", "--times", "1"), ("--count", "infection"), ("--strategies", "--count", "nothing")]
)
def test_options_that_do_not_fit(spec, options):
    assert refused(cli("optimize", spec, *options), "bad-control-option")


def test_check_solves_a_claimed_cost():
    text = (CASES / "control" / "vaccination.cmp").read_text("utf-8")
    for claim, verdict in (("24.185675 within 0.001%", "holds"), ("24.18569", "fails"), ("24.19", "holds")):
        report = compdsl.parse(text.replace("24.185675 within 0.001%", claim)).check()
        assert [outcome.verdict for outcome in report.outcomes if outcome.topic == "claims"] == [verdict]
