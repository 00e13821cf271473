"""The reproduction number of seihrv.

Written by compdsl; the next build overwrites this file.

Infected states (found from the flows): E, I, H, V.
New infections (all other flows are transitions): infection.
Controls take their declared values: gamma2.
"""

from functools import cache

import numpy as np
import sympy as sp

Lambda = sp.Symbol("Lambda", real=True)
muS = sp.Symbol("muS", real=True)
muE = sp.Symbol("muE", real=True)
muI = sp.Symbol("muI", real=True)
muH = sp.Symbol("muH", real=True)
muR = sp.Symbol("muR", real=True)
alpha = sp.Symbol("alpha", real=True)
p = sp.Symbol("p", real=True)
q = sp.Symbol("q", real=True)
w = sp.Symbol("w", real=True)
sigma = sp.Symbol("sigma", real=True)
gamma1 = sp.Symbol("gamma1", real=True)
gamma3 = sp.Symbol("gamma3", real=True)
xi1 = sp.Symbol("xi1", real=True)
xi2 = sp.Symbol("xi2", real=True)
xi3 = sp.Symbol("xi3", real=True)
betaE = sp.Symbol("betaE", real=True)
betaI = sp.Symbol("betaI", real=True)
betaH = sp.Symbol("betaH", real=True)
betaV = sp.Symbol("betaV", real=True)
zeta1 = sp.Symbol("zeta1", real=True)
zeta2 = sp.Symbol("zeta2", real=True)
gamma2 = sp.Symbol("gamma2", real=True)
PARAMETERS = [
    Lambda, muS, muE, muI, muH, muR, alpha, p, q, w, sigma, gamma1, gamma3, xi1, xi2, xi3, betaE, betaI, betaH, betaV,
    zeta1, zeta2, gamma2
]

# The order of the rows and columns of F, V and K.
INFECTED = ["E", "I", "H", "V"]

DISEASE_FREE = {
    "S": Lambda / muS,
    "E": sp.S.Zero,
    "I": sp.S.Zero,
    "H": sp.S.Zero,
    "R": sp.S.Zero,
    "V": sp.S.Zero,
}

# The rates at which infected states are left.
k1 = alpha + gamma1 + muE
k2 = gamma2 + muI + q
k3 = gamma3 + muH + w

# New infections.
F = sp.Matrix(
    [
        [betaE * Lambda / muS, betaI * Lambda / muS, betaH * Lambda / muS, betaV * Lambda / muS],
        [0, 0, 0, 0],
        [0, 0, 0, 0],
        [0, 0, 0, 0],
    ]
)

# Transitions.
V = sp.Matrix(
    [
        [k1, 0, 0, 0],
        [-alpha * (1 - p), k2, 0, 0],
        [-alpha * p, -q, k3, 0],
        [-xi1, -xi2, -xi3, sigma],
    ]
)

# The next-generation matrix, F V^-1.
K = sp.Matrix(
    [
        [(alpha * k2 * p * (betaH * sigma + betaV * xi3)
        + alpha * (1 - p) * (betaI * k3 * sigma + betaV * k3 * xi2 + q * (betaH * sigma + betaV * xi3))
        + betaE * k2 * k3 * sigma + betaV * k2 * k3 * xi1) * Lambda / (k1 * k2 * k3 * muS * sigma),
        (betaI * k3 * sigma + betaV * k3 * xi2 + q * (betaH * sigma + betaV * xi3)) * Lambda / (k2 * k3 * muS * sigma),
        (betaH * sigma + betaV * xi3) * Lambda / (k3 * muS * sigma), betaV * Lambda / (muS * sigma)],
        [0, 0, 0, 0],
        [0, 0, 0, 0],
        [0, 0, 0, 0],
    ]
)

R_E = betaE * Lambda / (k1 * muS)  # infections by E
R_I = alpha * betaI * (1 - p) * Lambda / (k1 * k2 * muS)  # infections by I
R_H = alpha * betaH * (k2 * p + q * (1 - p)) * Lambda / (k1 * k2 * k3 * muS)  # infections by H
# infections by V
R_V = (
    betaV * (alpha * k3 * xi2 * (1 - p) + alpha * xi3 * (k2 * p + q * (1 - p)) + k2 * k3 * xi1) * Lambda
    / (k1 * k2 * k3 * muS * sigma)
)
R0 = R_E + R_I + R_H + R_V

# The formulas hold where these do.
CONDITIONS = [sp.GreaterThan(Lambda / muS, 0)]

# The Jacobian of the states that come to rest without infection.
SETTLING = sp.Matrix(
    [
        [-muS],
    ]
)


@cache
def _numeric():
    parts = [F, V, CONDITIONS, SETTLING]
    return sp.lambdify([PARAMETERS], parts, "numpy", dummify=True)


def r0(p):
    """R0 for the parameters and controls `p`, laid out as in rhs.py. Raises ValueError where the formulas fail."""
    p = np.asarray(p, dtype=float)
    if p.shape != (len(PARAMETERS),):
        raise ValueError(f"p must hold {len(PARAMETERS)} numbers")
    with np.errstate(all="ignore"):
        new, transitions, holds, settling = _numeric()(p)
    new, transitions = np.asarray(new, dtype=float), np.asarray(transitions, dtype=float)
    if not (np.isfinite(new).all() and np.isfinite(transitions).all()):
        raise ValueError("F or V is undefined at these values")
    if not all(holds):
        raise ValueError(f"the disease-free state needs {CONDITIONS[list(holds).index(False)]}")
    settling = np.asarray(settling, dtype=float)
    if not np.isfinite(settling).all() or _undamped(settling) != 0:
        raise ValueError("the model does not settle at DISEASE_FREE with these values")
    if (new < 0).any():
        raise ValueError("F has a negative entry at these values")
    if (transitions > np.diag(np.diag(transitions))).any() or _undamped(-transitions):
        raise ValueError("V is not a non-singular M-matrix at these values")
    return float(np.abs(np.linalg.eigvals(np.linalg.solve(transitions, new))).max())


def _undamped(jacobian):
    """The number of modes that do not die away."""
    return int((np.linalg.eigvals(jacobian).real >= -1e-13 * np.abs(jacobian).max()).sum())
