"""The reproduction number of host_vector.

Written by compdsl; the next build overwrites this file.

The model changes with time. This R0 is frozen at the start: it takes season at t = 0.
Infected states (found from the flows): Ih, Ev, Iv.
New infections (all other flows are transitions): infection_h, infection_v.
Nothing enters the population of Sh, so Ih, Rh count as susceptible again.
"""

from functools import cache

import numpy as np
import sympy as sp

Nh = sp.Symbol("Nh", real=True)
m = sp.Symbol("m", real=True)
a = sp.Symbol("a", real=True)
bh = sp.Symbol("bh", real=True)
bv = sp.Symbol("bv", real=True)
gamma = sp.Symbol("gamma", real=True)
omega = sp.Symbol("omega", real=True)
sigma = sp.Symbol("sigma", real=True)
muv = sp.Symbol("muv", real=True)
amplitude = sp.Symbol("amplitude", real=True)
wettest = sp.Symbol("wettest", real=True)
PARAMETERS = [Nh, m, a, bh, bv, gamma, omega, sigma, muv, amplitude, wettest]

# The order of the rows and columns of F, V and K.
INFECTED = ["Ih", "Ev", "Iv"]

DISEASE_FREE = {
    "Sh": Nh,
    "Ih": sp.S.Zero,
    "Rh": sp.S.Zero,
    "Sv": m * (1 + amplitude * sp.cos(2 * sp.pi * wettest / 365)) * Nh,
    "Ev": sp.S.Zero,
    "Iv": sp.S.Zero,
}

# The rates at which infected states are left.
k1 = muv + sigma

# New infections.
F = sp.Matrix(
    [
        [0, 0, a * bh],
        [a * bv * m * (1 + amplitude * sp.cos(2 * sp.pi * wettest / 365)), 0, 0],
        [0, 0, 0],
    ]
)

# Transitions.
V = sp.Matrix(
    [
        [gamma, 0, 0],
        [0, k1, 0],
        [0, -sigma, muv],
    ]
)

# The next-generation matrix, F V^-1.
K = sp.Matrix(
    [
        [0, a * bh * sigma / (k1 * muv), a * bh / muv],
        [a * bv * m * (1 + amplitude * sp.cos(2 * sp.pi * wettest / 365)) / gamma, 0, 0],
        [0, 0, 0],
    ]
)

R0 = a * sp.sqrt(bh * bv * m * sigma * (1 + amplitude * sp.cos(2 * sp.pi * wettest / 365)) / (gamma * k1 * muv))

# The formulas hold where these do.
CONDITIONS = [
    sp.StrictGreaterThan(Nh, 0), sp.GreaterThan(m * (1 + amplitude * sp.cos(2 * sp.pi * wettest / 365)) * Nh, 0)
]

# The Jacobian of the states that come to rest without infection.
SETTLING = sp.Matrix(
    [
        [-muv],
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
