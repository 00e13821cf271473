"""The reproduction number of seir_immunization.

Written by compdsl; the next build overwrites this file.

Infected states (found from the flows): E, I.
New infections (all other flows are transitions): infection.
"""

from functools import cache

import numpy as np
import sympy as sp

alpha = sp.Symbol("alpha", real=True)
beta = sp.Symbol("beta", real=True)
mu = sp.Symbol("mu", real=True)
mu1 = sp.Symbol("mu1", real=True)
delta = sp.Symbol("delta", real=True)
v = sp.Symbol("v", real=True)
PARAMETERS = [alpha, beta, mu, mu1, delta, v]

# The order of the rows and columns of F, V and K.
INFECTED = ["E", "I"]

DISEASE_FREE = {
    "S": mu / (mu + v),
    "E": sp.S.Zero,
    "I": sp.S.Zero,
    "R": v / (mu + v),
}

# The rates at which infected states are left.
k1 = beta + mu
k2 = delta + mu + mu1

# New infections.
F = sp.Matrix(
    [
        [0, alpha * mu / (mu + v)],
        [0, 0],
    ]
)

# Transitions.
V = sp.Matrix(
    [
        [k1, 0],
        [-beta, k2],
    ]
)

# The next-generation matrix, F V^-1.
K = sp.Matrix(
    [
        [alpha * beta * mu / (k1 * k2 * (mu + v)), alpha * mu / (k2 * (mu + v))],
        [0, 0],
    ]
)

R0 = alpha * beta * mu / (k1 * k2 * (mu + v))

# The formulas hold where these do.
CONDITIONS = [sp.GreaterThan(mu / (mu + v), 0), sp.GreaterThan(v / (mu + v), 0)]

# The Jacobian of the states that come to rest without infection.
SETTLING = sp.Matrix(
    [
        [-mu - v, 0],
        [v, -mu],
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
