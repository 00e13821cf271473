"""Grids and samples, and the sensitivities that come from them."""

import numpy as np
import pytest
from scipy import stats

import compdsl
from compdsl.studies.sweep.study import design_of

PRIORS = compdsl.parse("""
index g = a, b
parameters {
  u ~ uniform(2, 5)
  n = 1 in [0, inf] ~ normal(0.5, 1)
  far = 21 in [20, 30] ~ normal(0, 1)
  l = 1 ~ lognormal(-1, 0.5)
  k[g] = 1 ~ gamma(3, 2)
  p = 0.5 ~ beta(2, 5)
  share = 0.2 in [0, 1]
  free = 1
}
compartments X = 1
X -> : u*X
time 0 .. 1
""")
LAWS = {
    "u": stats.uniform(2, 3),
    "n": stats.truncnorm(-0.5, np.inf, 0.5, 1),
    "far": stats.truncnorm(20, 30),
    "l": stats.lognorm(0.5, scale=np.exp(-1)),
    "k[a]": stats.gamma(3, scale=0.5),
    "k[b]": stats.gamma(3, scale=0.5),
    "p": stats.beta(2, 5),
}


def test_a_grid_has_every_combination():
    design = design_of(PRIORS._system, {"u": [2, 3], "k": [[1, 2], [3, 4]], "n": 7}, grid=True)
    assert design.names == ("u", "k[a]", "k[b]", "n")
    assert design.inputs.tolist() == [[2, 1, 2, 7], [2, 3, 4, 7], [3, 1, 2, 7], [3, 3, 4, 7]]


@pytest.mark.parametrize("sampler", ["lhs", "sobol"])
def test_samples_fill_every_stratum_of_the_declared_distributions(sampler):
    design = design_of(PRIORS._system, None, samples=64, design=sampler, seed=3)
    assert design.names == tuple(LAWS)
    for law, column in zip(LAWS.values(), design.inputs.T, strict=True):
        assert sorted((64 * law.cdf(column)).astype(int)) == list(range(64))
    again, other = (design_of(PRIORS._system, None, samples=64, design=sampler, seed=k).inputs for k in (3, 4))
    assert (again == design.inputs).all() and (other != design.inputs).all()


def test_ranges_and_distributions_can_be_given():
    given = {"share": None, "free": (1, 3), "n": stats.expon(), "k": (4, 5)}
    design = design_of(PRIORS._system, given, samples=1000)
    np.testing.assert_allclose(design.inputs.mean(axis=0), [0.5, 2, 1, 4.5], rtol=0.01)


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (["free"], {}, "neither a distribution nor a range"),
        ({"share": (0, 2)}, {}, "outside the range"),
        ({"free": (3, 1)}, {}, "cannot be sampled"),
        ({"free": [1, 2, 3]}, {}, "cannot be sampled"),
        (None, {"design": "sobel"}, "Did you mean `sobol`"),
        (None, {"seed": -1}, "seed"),
        (None, {"grid": True}, "either"),
    ],
)
def test_bad_samples_are_refused(values, options, words):
    with pytest.raises(compdsl.InputError, match=words):
        PRIORS.sweep(values, samples=10, **options)


def test_a_distribution_cannot_depend_on_what_is_sampled():
    model = compdsl.parse(
        "parameters a = 1 ~ uniform(1, 2), b = 1 ~ normal(2*c, 1), c = a\ncompartments X = 1\nX -> : b*X"
    )
    with pytest.raises(compdsl.SpecError, match="of b depends on another value that is sampled"):
        model.sweep(samples=10, times=[1])


ISHIGAMI = compdsl.parse("""
parameters a = 0 in [-pi(), pi()], b = 0 in [-pi(), pi()], c = 0 in [-pi(), pi()]
variables z = 0, fixed = 1
z' = sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)
time 0 .. 1 by 1
""")


def test_sobol_indices_match_the_ishigami_function():
    alone, second, joint = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    right = np.array([[alone, second, 0], [alone + joint, second, joint]]) / (alone + second + joint)
    sweep = ISHIGAMI.sweep(["a", "b", "c"], samples=8192, design="saltelli")
    found = sweep.sobol("final_z")
    for (estimates, intervals), shares in zip(found.measures.values(), right, strict=True):
        np.testing.assert_allclose(list(estimates.values()), shares, atol=0.005)
        for (low, high), share in zip(intervals.values(), shares, strict=True):
            assert low < share < high < low + 0.08
    blocks = sweep.summary("final_z").reshape(5, 1, -1)
    peer = stats.sobol_indices(func={"f_A": blocks[0], "f_B": blocks[1], "f_AB": blocks[2:].copy()}, n=8192)
    np.testing.assert_allclose(list(found.first.values()), peer.first_order, atol=1e-9)
    np.testing.assert_allclose(list(found.total.values()), peer.total_order, atol=1e-9)
    with pytest.raises(compdsl.ModelError, match="is 1 in every run"):
        sweep.sobol("final_fixed")


def test_prcc_is_the_correlation_of_residual_ranks():
    sweep = ISHIGAMI.sweep(["a", "b", "c"], samples=300)
    a, b, c = sweep.varied.values()
    values = np.exp(a) - 3 * b + 0.1 * np.sin(40 * c)
    found, ranks = sweep.prcc(values), stats.rankdata([a, b, c, values], axis=1)
    for k, name in enumerate("abc"):
        others = np.column_stack([np.ones(300), *np.delete(ranks[:3], k, axis=0)])
        residuals = [x - others @ np.linalg.lstsq(others, x, rcond=None)[0] for x in (ranks[k], ranks[3])]
        assert found.estimates[name] == pytest.approx(np.corrcoef(residuals)[0, 1], abs=1e-10)
        assert found.intervals[name][0] < found.estimates[name] < found.intervals[name][1]
    assert found.p_values["a"] < 1e-20 and found.p_values["c"] > 0.01 and not found.warnings
    assert [each.code for each in sweep.prcc("final_z").warnings] == ["not-monotone"]
    assert sweep.prcc(a).estimates == pytest.approx({"a": 1, "b": 0, "c": 0})
    with pytest.raises(compdsl.InputError, match="Saltelli"):
        sweep.sobol("final_z")
    with pytest.raises(compdsl.InputError, match="rise and fall together"):
        ISHIGAMI.sweep({"a": a, "b": a / 2}).prcc("final_z")


def test_samples_say_when_they_override_a_setting():
    text = "parameters k = 1 ~ uniform(1, 2), m = 1\ncompartments X = 1\nX -> : k*m*X\ntime 0 .. 1\n"
    model = compdsl.parse(text + "scenario slow { k = k/2 }\nscenario scaled { m = 0.5 }")

    def codes(model, values=None):
        return [said.code for said in model.sweep(values, samples=2).warnings]

    assert codes(model.scenario("slow")) == codes(model.with_values(k=9)) == ["setting-sampled"]
    assert codes(model) == codes(model.scenario("scaled")) == codes(model.with_values(k=9), ["k"]) == []
