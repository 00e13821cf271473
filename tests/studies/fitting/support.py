"""A few models that the tests of fitting share, since each new one has to be compiled."""

from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

import compdsl
from tests.support import SPECS

FIRST_WAVE, CASES = SPECS / "fitting" / "first_wave.cmp", SPECS / "fitting" / "cases.csv"

# Every kind of observation. A fit uses those for which its data have a column.
SIR = """
compartments S = N - I, I = 10, R = 0
parameters c = 10, p = 0.04 in [0, 1], gamma = 0.2, N = 1e5, rho = 0.5 in [0, 1], k = 8, sd = 0.1, background = 0
parameters unused = 3
S -> I : c*p*S*I/N as infection
I -> R : gamma*I
observe ill = I
observe new = incidence(infection)
observe total = cumulative(infection)
observe counted = rho * incidence(infection) + background ~ poisson
observe scattered = rho * incidence(infection) ~ negative_binomial(k)
observe measured = I ~ normal(sd * (I + 100))
observe assayed = I ~ lognormal(sd)
time 0 .. 100 days from 2021-01-01
scenario masks { p = p / 2 }
scenario fewer { I = 1 }
scenario idle { unused = 4 }
"""
DAYS = np.arange(1.0, 81)


@cache
def sir():
    return compdsl.parse(SIR, name="sir")


def sir_by_hand(beta=0.4, gamma=0.2, first=10.0, t=DAYS, size=1e5):
    """The infected, and the new infections since the time before."""

    def rates(_, y):
        return [-beta * y[0] * y[1] / size, beta * y[0] * y[1] / size - gamma * y[1]]

    well, ill = solve_ivp(rates, (0, t[-1]), [size - first, first], "DOP853", t, rtol=1e-11, atol=1e-9).y
    return ill, -np.diff(well, prepend=size - first)


@cache
def _truth():
    return sir_by_hand()


def drawn(*names, seed=0, days=80):
    """Data from the declared values, made without compdsl."""
    random, (ill, new) = np.random.default_rng(seed), _truth()
    columns = {
        "ill": ill + 200 * random.standard_normal(len(ill)),
        "new": new + 10 * random.standard_normal(len(ill)),
        "counted": random.poisson(new / 2),
        "scattered": random.negative_binomial(8, 8 / (8 + new / 2)),
        "measured": ill + 0.1 * (ill + 100) * random.standard_normal(len(ill)),
        "assayed": ill * np.exp(0.1 * random.standard_normal(len(ill))),
    }
    return {"t": DAYS[:days], **{name: columns[name][:days] for name in names}}


def codes(fit):
    return {found.code for found in fit.warnings}


def message(fit, code):
    return next(found for found in fit.warnings if found.code == code).message
