import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from compdsl import InputError
from compdsl.cli.values import parse_names, parse_settings, parse_times
from compdsl.semantics import parse_system

SYSTEM = parse_system("""
index age = α, "β-group", ">=65"
compartments S[age] = 1
parameters beta1 = 1, C[age, age] = 1
S[age] -> : beta1*sum(C[age, b] for b in age)*S[age]
time 0 .. 10 weeks from 2021-01-01
""")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("β₁=0.3", [("beta1", 0.3)]),
        (" beta1 = −2e-3 ", [("beta1", -0.002)]),
        ("beta1=1/7", [("beta1", 1 / 7)]),
        ("beta1=2×10^-5", [("beta1", pytest.approx(2e-5, rel=1e-15))]),
        ("beta1=2021-01-15", [("beta1", 2)]),
        ("S=[1, 2,3]", [("S", [1, 2, 3])]),
        ("S[α]=1", [("S[alpha]", 1)]),
        ("S[β-group]=1", [("S[β-group]", 1)]),
        ("S[>=65]=4", [("S[>=65]", 4)]),
        ("beta1=1,C[alpha,alpha]=2", [("beta1", 1), ("C[alpha,alpha]", 2)]),
    ],
)
def test_settings_are_read_as_a_spec_would_read_them(text, expected):
    assert parse_settings(text, SYSTEM) == expected


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("b=0,3", "Write b=0.3."),
        ("b=0,300", "Write b=0.300."),
        ("b=5,47e-5", "Write b=5.47e-5."),
        ("b=1,500", "Write b=1.500 or b=1500."),
        ("b=1,000,000", "Write b=1000000."),
        ("b=1.234,5", "Write b=1234.5."),
        ("b=1,2,3", "b=[1,2,3]"),
        ("b", "NAME=VALUE"),
        ("b=", "NAME=VALUE"),
        ("b=2*gamma", "scenario"),
        ("b=01/08/2021", "looks like a date"),
        *((f"b={value}", "not a number") for value in ("nan", "inf", "1/0", "9^9^9^9", "1e300*1e300", "(-1)^0.5")),
        *((f"b={value}", "not a number") for value in ("50%", "1.000.000", "[1]*2", "-[1]")),
    ],
)
def test_a_doubtful_setting_is_refused_with_advice(text, advice):
    with pytest.raises(InputError) as refusal:
        parse_settings(text, SYSTEM)
    assert advice in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0:0.4:0.1", [0, 0.1, 0.2, 0.3, 0.4]),
        ("0:3", [0, 1, 2, 3]),
        ("0..2", [0, 1, 2]),
        ("0:10:4", [0, 4, 8]),
        ("0:1:1/3", [0, 1 / 3, 2 / 3, 1]),
        ("1, 5,9", [1, 5, 9]),
        ("[1,5]", [1, 5]),
        ("0:2:1,2:6:2,7.5", [0, 1, 2, 4, 6, 7.5]),
        ("2021-01-08:2021-01-29:1", [1, 2, 3, 4]),
        ("2021-01-02", [1 / 7]),
    ],
)
def test_times_are_exact(text, expected):
    assert parse_times(text, SYSTEM).tolist() == expected


@pytest.mark.parametrize(
    "text", ["", "0:0.5:90", "0:90:0,5", "0:90:2,5", "9,5", "9:0", "0-90", "0:1:1:1", "0:1e9:1e-9", "a", "1/2/2021"]
)
def test_times_that_cannot_be_meant_are_refused(text):
    with pytest.raises(InputError, match="bad-times"):
        parse_times(text, SYSTEM)


def test_a_date_needs_a_calendar():
    with pytest.raises(InputError, match="from 2021-03-01"):
        parse_times("2021-03-01", parse_system("compartments S = 1\nS -> : S"))


def test_names_split_at_commas_outside_brackets():
    assert parse_names(["β₁, C[α,alpha]", "S,S"], SYSTEM) == ["beta1", "C[alpha,alpha]", "S"]


@given(st.lists(st.sampled_from([*"019.,:-/^*[]()= b", "e9", "2021-01-05"]), max_size=9).map("".join))
def test_any_text_gives_finite_numbers_or_a_message(text):
    try:
        numbers = parse_times(text, SYSTEM)
    except InputError as refusal:
        assert refusal.diagnostics[0].code == "bad-times"
    else:
        assert np.isfinite(numbers).all() and (np.diff(numbers) > 0).all()
