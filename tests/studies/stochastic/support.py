"""Comparing samples with known moments. Seeds are fixed, and the limits are four and a half standard errors."""

import numpy as np

import compdsl

SIR = compdsl.parse("""
compartments S = N - I - R, I = 1, R = 0
parameters beta = 0.3, gamma = 0.1, N = 1000
S -> I : beta*S*I/N as infection
I -> R : gamma*I
observe cases = incidence(infection, 2.5)
observe total = cumulative(infection)
time 0 .. 300 by 10
""")


def assert_moments(sample, mean, variance=None):
    """Along the first axis."""
    n, centred = len(sample), sample - sample.mean(axis=0)
    spread = centred.var(axis=0, ddof=1)
    assert (np.abs(sample.mean(axis=0) - mean) <= 4.5 * np.sqrt(spread / n) + 1e-9).all(), (sample.mean(axis=0), mean)
    if variance is not None:
        # The error follows the expected variance: taken from the sample, it would shrink with a low estimate.
        kurtosis = (centred**4).mean(axis=0) / np.maximum(spread**2, 1e-300)
        error = variance * np.sqrt((np.maximum(kurtosis - 1, 0) + 2 / n) / n)
        assert (np.abs(spread - variance) <= 4.5 * error + 1e-9).all(), (spread, variance)
