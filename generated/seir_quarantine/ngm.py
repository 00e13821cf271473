"""The reproduction number of seir_quarantine.

Written by compdsl; the next build overwrites this file.

Infected states (found from the flows): E, I.
New infections (all other flows are transitions): infection.
Controls take their declared values: u1, u2.
"""

from functools import cache

import numpy as np
import sympy as sp

pi = sp.Symbol("pi", real=True)
mu = sp.Symbol("mu", real=True)
epsilon = sp.Symbol("epsilon", real=True)
beta = sp.Symbol("beta", real=True)
sigma = sp.Symbol("sigma", real=True)
gamma = sp.Symbol("gamma", real=True)
N = sp.Symbol("N", real=True)
A1 = sp.Symbol("A1", real=True)
A2 = sp.Symbol("A2", real=True)
A3 = sp.Symbol("A3", real=True)
A4 = sp.Symbol("A4", real=True)
u1 = sp.Symbol("u1", real=True)
u2 = sp.Symbol("u2", real=True)
PARAMETERS = [pi, mu, epsilon, beta, sigma, gamma, N, A1, A2, A3, A4, u1, u2]

# The order of the rows and columns of F, V and K.
INFECTED = ["E", "I"]

DISEASE_FREE = {
    "S": pi / (mu + u1),
    "E": sp.S.Zero,
    "I": sp.S.Zero,
    "R": pi * u1 / (mu * (mu + u1)),
}

# The rates at which infected states are left.
k1 = mu + sigma + u2
k2 = gamma + mu + u2

# New infections.
F = sp.Matrix(
    [
        [0, beta * pi * (1 - epsilon) * (1 - u2) / ((mu + u1) * N)],
        [0, 0],
    ]
)

# Transitions.
V = sp.Matrix(
    [
        [k1, 0],
        [-sigma, k2],
    ]
)

# The next-generation matrix, F V^-1.
K = sp.Matrix(
    [
        [beta * pi * sigma * (1 - epsilon) * (1 - u2) / (k1 * k2 * (mu + u1) * N),
        beta * pi * (1 - epsilon) * (1 - u2) / (k2 * (mu + u1) * N)],
        [0, 0],
    ]
)

R0 = beta * pi * sigma * (1 - epsilon) * (1 - u2) / (k1 * k2 * (mu + u1) * N)

# The formulas hold where these do.
CONDITIONS = [sp.GreaterThan(pi / (mu + u1), 0), sp.GreaterThan(pi * u1 / (mu * (mu + u1)), 0)]

# The Jacobian of the states that come to rest without infection.
SETTLING = sp.Matrix(
    [
        [-mu - u1, 0],
        [u1, -mu],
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
