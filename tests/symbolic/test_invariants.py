import math

import pytest

from compdsl.ir.text import show
from compdsl.semantics import load_system, parse_system
from compdsl.symbolic.invariants import populations
from tests.support import SPECS

SI = "compartments S = 90, I = 10\nparameters mu = 0.1, b = 20, d = 0.3\nS -> I : S*I/100\n"
DEATHS = "S -> : mu*S\nI -> : mu*I\n"
AGES = "index a = 1 .. 3\ncompartments S[a] = 10\nparameters m[a] = [0.1, 0.2, 0.5]\nS[a] -> S[a + 1] : S[a]\n"


@pytest.mark.parametrize(
    ("text", "kind", "bound"),
    [
        (SI, "constant", 100),
        (SI + DEATHS + "let N = S + I\n-> S : mu*N", "constant", 100),
        (SI + DEATHS + "-> S : b", "constant at one size", 200),
        (SI + DEATHS + "-> S : b\nI -> : d*I", "bounded", 200),
        (SI + DEATHS + "-> S : b*(1 + 0.5*sin(t))", "bounded", 300),
        (SI + DEATHS + "-> S : b\nat 5 { mu = mu/2 }", "open", math.inf),
        (SI + DEATHS + "-> S : b\nat 5 { mu = 0.05 }", "bounded", 400),
        (SI + "I -> : d*I", "bounded", 100),
        (SI + DEATHS + "-> S : d*(S + I)*(1 - (S + I)/600)", "bounded", 400),
        (SI + DEATHS + "-> S : d*(S + I)", "open", math.inf),
        (SI + "-> S : b\nS -> : mu*S", "open", math.inf),
        (SI + "at 5 { S -> I : S/2 }", "constant", 100),
        (SI + "at 5 { S = S + I, I = 0 }", "constant", 100),
        (SI + "at 5 { I = 0 }", "bounded", 100),
        (SI + "every 5 { -> I : 1 }", "open", math.inf),
        ("compartments A = 10, B = 1\n2 A -> B : A^2\nB -> 2 A : B", "bounded", 12),
        ("compartments A = 10, B = 1\nA -> 2 B : A\nB -> A : B", "open", math.inf),
        ("compartments x = 0.1\nparameters K = 3\n-> x : exp(t)*(K - x)", "bounded", 3),
        (AGES, "constant", 30),
        (AGES + "S[a] -> : m[a]*S[a]\n-> S[first] : sum(m[b]*S[b] for b in a)", "constant", 30),
        (AGES + "S[a] -> : m[a]*S[a]\n-> S[first] : 7", "bounded", 70),
        (AGES + "S[a] -> : 0.1*S[a]\n-> S[a] : 2", "constant at one size", 60),
        (AGES + "S[first] -> : S[first]\n-> S[a] : 2", "open", math.inf),
        (AGES + "S[i] -> : m[j]*S[i] for i in a, j in a\n-> S[i] : m[i]*S[j] for i in a, j in a", "constant", 30),
    ],
)
def test_kind_and_bound(text, kind, bound):
    (population,) = populations(parse_system(text))
    assert (population.kind, population.bound) == (kind, pytest.approx(bound))


def test_hosts_and_vectors_are_not_added_up():
    found = populations(parse_system("compartments S = 1, U = 5, I = 1, W = 0\nS -> I : S*W\nU -> W : U*I\nW -> : W"))
    assert [(one.states, one.kind) for one in found] == [(("S", "I"), "constant"), (("U", "W"), "bounded")]
    assert found[1].boundary == (("W ->", -1),)


def test_a_reservoir_is_bounded_through_those_who_shed():
    people, virus = populations(load_system(SPECS / "seihrv.cmp"))
    assert people.limit == pytest.approx(0.034 / 0.002)
    assert virus.limit == pytest.approx((2.3 + 1.15 + 0.013) * people.start / 0.5)


def test_formulas_need_no_values():
    system = parse_system("compartments S, I\nparameters b, mu, d\n-> S : b\nS -> I : S*I\nI -> : d*I\n" + DEATHS)
    (population,) = populations(system)
    assert (population.kind, show(population.size, system)) == ("bounded", "b/mu")
    assert math.isnan(population.bound)
