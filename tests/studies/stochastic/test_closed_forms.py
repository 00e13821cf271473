import numpy as np
import pytest
from scipy import integrate, linalg, stats

import compdsl
from tests.studies.stochastic.support import SIR, assert_moments

LINEAR = compdsl.parse("""
compartments X = 0
parameters birth = 0, death = 0, arrival = 0
X -> 2 X : birth*X
X -> : death*X
-> X : arrival
""")
BOTH = pytest.mark.parametrize("method", ["exact", "tau"])


@pytest.mark.parametrize(("method", "start"), [("exact", 10), ("tau", 10), ("tau", 10**4)])
def test_birth_and_death(method, start):
    t = np.array([0.0, 1, 3])
    model = LINEAR.with_values(X=start, birth=1.0, death=0.6)
    runs = model.simulate_stochastic(runs=2000, seed=1, times=t, method=method)
    growth = np.exp(0.4 * t)
    assert_moments(runs["X"], start * growth, start * 4 * growth * (growth - 1))


@pytest.mark.parametrize(("method", "arrival"), [("exact", 10), ("tau", 10), ("tau", 1e4)])
def test_immigration_and_death_is_poisson(method, arrival):
    t = np.array([0.5, 2, 30])
    model = LINEAR.with_values(arrival=arrival, death=1)
    runs = model.simulate_stochastic(runs=1500, seed=2, times=t, method=method)
    assert_moments(runs["X"], arrival * (1 - np.exp(-t)), arrival * (1 - np.exp(-t)))


def test_the_error_of_leaps_falls_with_the_square_of_the_tolerance():
    model, errors = LINEAR.with_values(X=1e14, birth=1.0, death=0.6), []
    for tolerance in (0.04, 0.02, 0.01):
        runs = model.simulate_stochastic(runs=20, seed=1, times=[3], method="tau", tolerance=tolerance)
        errors.append(abs(runs["X"].mean() / (1e14 * np.exp(1.2)) - 1))
    assert errors[1] < 0.02**2 and np.divide(errors[:2], errors[1:]) == pytest.approx(4, rel=0.1)


def test_waits_are_exponential_far_into_the_tail():
    t = np.array([0.01, 0.1, 0.5, 1, 2, 4, 6, 8, 9])
    alive = LINEAR.with_values(X=1, death=1).simulate_stochastic(runs=400_000, seed=3, times=t)["X"].sum(axis=0)
    counts, shares = -np.diff([400_000, *alive, 0]), -np.diff([1, *np.exp(-t), 0])
    assert stats.chisquare(counts, 400_000 * shares).pvalue > 1e-3


@pytest.mark.parametrize("mean", [16, 25, 400, 1e7, 1e12])
def test_a_leap_is_poisson(mean):
    model = LINEAR.with_values(X=1e14, arrival=mean)
    sample = model.simulate_stochastic(runs=20_000, seed=4, times=[1], method="tau")["X"].ravel() - 1e14
    edges = np.unique(np.floor(mean + np.sqrt(mean) * np.linspace(-3, 3, 15)))
    counts = np.bincount(np.searchsorted(edges, sample), minlength=len(edges) + 1)
    # The runs go on for an instant past the last time, which adds under 0.03 even to the largest mean.
    assert stats.chisquare(counts, 20_000 * np.diff([0, *stats.poisson.cdf(edges, mean), 1])).pvalue > 1e-3


@BOTH
def test_dimers_follow_the_master_equation(method):
    model = compdsl.parse("compartments A = 21, B = 0\n2 A -> B : 0.05*A*(A - 1)\nB -> 2 A : B")
    pairs = np.arange(11)
    generator = np.diag((0.05 * (21 - 2 * pairs) * (20 - 2 * pairs))[:-1], 1) + np.diag(pairs[1:], -1)
    chances = linalg.expm(0.4 * (generator - np.diag(generator.sum(axis=1))))[0]
    runs = model.simulate_stochastic(runs=5000, seed=5, times=[0.4], method=method)
    assert_moments(runs["B"], chances @ pairs, chances @ pairs**2 - (chances @ pairs) ** 2)
    assert (runs["A"] + 2 * runs["B"] == 21).all() and not runs.warnings


@pytest.mark.parametrize(("method", "size"), [("exact", 30), ("tau", 10**5)])
def test_walkers_between_patches_are_multinomial(method, size):
    rates = np.array([[0, 1, 0.2], [0.5, 0, 2], [0, 0.3, 0]])
    model = compdsl.parse(f"""
    index patch = a, b, c
    parameters M[patch, patch] = {rates.tolist()}
    compartments X[patch] = 0, X[a] = {size}
    X[i] -> X[j] : M[i, j]*X[i] for i in patch, j in patch if i != j as travel
    X[patch] -> X[patch + 1] : 0.4*X[patch]
    """)
    rates += np.diag([0.4, 0.4], 1)
    share = linalg.expm(rates - np.diag(rates.sum(axis=1)))[0]
    runs = model.simulate_stochastic(runs=2000, seed=6, times=[1], method=method)
    assert runs["X"].shape == (2000, 1, 3) and (runs["X"].sum(axis=2) == size).all()
    assert_moments(runs["X"][:, 0], size * share, size * share * (1 - share))


def test_leaps_agree_with_exact_runs_of_an_epidemic():
    model, t = SIR.with_values(N=20_000, I=20), [10, 25, 40, 80]
    exact = model.simulate_stochastic(runs=1000, seed=7, times=t)["I"]
    leaps = model.simulate_stochastic(runs=1000, seed=8, times=t, method="tau")["I"]
    assert stats.ks_2samp(exact, leaps).pvalue.min() > 1e-3


def test_leaps_never_go_negative_and_keep_the_population():
    model = SIR.with_values(beta=50, gamma=5, N=10**8, I=10)
    values = model.simulate_stochastic(runs=100, seed=9, method="tau", tolerance=0.1).values
    assert values.min() == 0 and (values.sum(axis=2) == 10**8).all() and (values == np.rint(values)).all()


@pytest.mark.parametrize(("method", "scale"), [("exact", 1), ("tau", 1), ("tau", 1e5)])
def test_rates_that_change_with_time(method, scale, tmp_path):
    (tmp_path / "m.csv").write_text("t,m\n1,0\n4,3\n6,1\n")
    model = compdsl.parse(
        """
        index k = 1 .. 2
        parameters a = 1, w[k] = [1, 2]
        inputs ramp = csv("m.csv", "m"), stair = csv("m.csv", "m") step
        compartments A = 0, B = 0, C = 0, D = 0, E = 0, F = 0, G = 50*a
        let wave[k] = sin(w[k]*t)^2
        -> A : a*sum(wave)
        -> B : a*if(3 < t < 3.000001, 2e6, 0)
        -> C : a*1e4*exp(-((t - 7)/1e-4)^2)
        -> D : a*ramp
        -> E : a*stair
        -> F : a*if(mod(t, 2) < 0.5, 1, 0)
        G -> : 0.04*t*G
        """,
        folder=tmp_path,
    ).with_values(a=scale)
    runs = model.simulate_stochastic(runs=1000 if scale == 1 else 100, seed=10, times=[5, 10], method=method)
    waves = [integrate.quad(lambda t: np.sin(t) ** 2 + np.sin(2 * t) ** 2, 0, end)[0] for end in (5, 10)]
    means = scale * np.array([waves, [2, 2], [0, np.sqrt(np.pi)], [7, 12.5], [3, 10], [1.5, 2.5]]).T
    assert_moments(runs.values[:, :, :6], means, means)
    alive = np.exp(-0.02 * np.array([25, 100]))
    assert_moments(runs["G"], 50 * scale * alive, 50 * scale * alive * (1 - alive))
    assert runs["ramp"][0].tolist() == [2, 1] and runs["stair"][0].tolist() == [3, 1]
