from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from compdsl.ir.expressions import Call, Number, Ref, walk
from compdsl.ir.text import decimal, show, show_flow
from compdsl.ir.values import Values
from compdsl.semantics import parse_system

HEAD = """
index age = young, "5-9", old
index stage = 1 .. 4
index year = 0, 5, 10
compartments S = 1, X[age] = 1, E[stage] = 1, Y[year] = 1
parameters a = 0.7, b = 1.3, c = 2
"""
SYSTEM = parse_system(HEAD + "S -> : a*b*c*S")


@pytest.mark.parametrize(
    "line",
    [
        "S -> : a - (b - c) - b*(a + c)/(a*b)",
        "S -> : -a^2 + (-a)^2 + a^b^c + (a^b)^c + a^(-b)",
        "-> S : if(not (a < b or b < c) and t >= 1, 1e-9, 2.5e12) as pulse",
        "2 S -> X[old] : a*S(t - (b + c))",
        "X[age] -> X[age + 1] : a*X[age]",
        'X[age] -> S : a*X[age] if age != "5-9"',
        "X[i] -> X[j] : a*X[i] for i in age, j in age if i != j",
        "E[stage] -> S : stage*E[stage] if stage > 2",
        "Y[year] -> S : year*Y[year]",
        "S -> : sum(X[j]*S for j in age if j < old)",
    ],
)
def test_a_flow_prints_as_it_was_typed(line):
    system = parse_system(HEAD + line)
    assert show_flow(system.flows[0], system) == line


@given(st.decimals(allow_nan=False, allow_infinity=False, places=12), st.integers(-30, 30))
def test_decimals_are_exact(digits, exponent):
    value = Fraction(digits) * Fraction(10) ** exponent
    assert Fraction(decimal(value)) == value


def test_a_third_has_no_decimal():
    assert show(Call("div", (Ref("unknown"), Number(Fraction(1, 3)))), SYSTEM) == "unknown/(1/3)"


def _calls(inner):
    binary = st.sampled_from(["add", "mul", "div", "pow", "lt", "and", "or", "max"])
    return st.builds(Call, binary, st.tuples(inner, inner)) | st.builds(
        Call, st.sampled_from(["neg", "not"]), st.tuples(inner)
    )


@given(
    st.recursive(
        st.sampled_from([*map(Ref, "abc"), Number(Fraction(-2)), Number(Fraction(1, 3))]), _calls, max_leaves=7
    )
)
def test_printed_expressions_keep_their_value(expr):
    values = Values(SYSTEM)
    wanted = values.number(expr)
    if np.isfinite(wanted) and all(np.isfinite(values.number(part)) for part in walk(expr)):
        again = parse_system(f"{HEAD}let x = {show(expr, SYSTEM)}\nS -> : x")
        assert Values(again)["x"] == pytest.approx(wanted, rel=1e-9, abs=1e-12)
