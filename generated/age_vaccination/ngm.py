"""The reproduction number of age_vaccination.

Written by compdsl; the next build overwrites this file.

The model changes with time. This R0 is frozen at the start: it takes uptake at t = 0.
Infected states (found from the flows): E, I.
New infections (all other flows are transitions): infection.
Nothing enters the population of S, so E, I, R, D count as susceptible again.
"""

from functools import cache

import numpy as np
import sympy as sp

size_child = sp.Symbol("size[child]", real=True)
size_adult = sp.Symbol("size[adult]", real=True)
size_senior = sp.Symbol("size[senior]", real=True)
C_child_child = sp.Symbol("C[child,child]", real=True)
C_child_adult = sp.Symbol("C[child,adult]", real=True)
C_child_senior = sp.Symbol("C[child,senior]", real=True)
C_adult_child = sp.Symbol("C[adult,child]", real=True)
C_adult_adult = sp.Symbol("C[adult,adult]", real=True)
C_adult_senior = sp.Symbol("C[adult,senior]", real=True)
C_senior_child = sp.Symbol("C[senior,child]", real=True)
C_senior_adult = sp.Symbol("C[senior,adult]", real=True)
C_senior_senior = sp.Symbol("C[senior,senior]", real=True)
beta = sp.Symbol("beta", real=True)
sigma = sp.Symbol("sigma", real=True)
gamma = sp.Symbol("gamma", real=True)
fatal_child = sp.Symbol("fatal[child]", real=True)
fatal_adult = sp.Symbol("fatal[adult]", real=True)
fatal_senior = sp.Symbol("fatal[senior]", real=True)
efficacy = sp.Symbol("efficacy", real=True)
pace = sp.Symbol("pace", real=True)
PARAMETERS = [
    size_child, size_adult, size_senior, C_child_child, C_child_adult, C_child_senior, C_adult_child, C_adult_adult,
    C_adult_senior, C_senior_child, C_senior_adult, C_senior_senior, beta, sigma, gamma, fatal_child, fatal_adult,
    fatal_senior, efficacy, pace
]

# The order of the rows and columns of F, V and K.
INFECTED = ["E[child]", "E[adult]", "E[senior]", "I[child]", "I[adult]", "I[senior]"]

DISEASE_FREE = {
    "S[child]": size_child,
    "S[adult]": size_adult,
    "S[senior]": size_senior,
    "E[child]": sp.S.Zero,
    "E[adult]": sp.S.Zero,
    "E[senior]": sp.S.Zero,
    "I[child]": sp.S.Zero,
    "I[adult]": sp.S.Zero,
    "I[senior]": sp.S.Zero,
    "R[child]": sp.S.Zero,
    "R[adult]": sp.S.Zero,
    "R[senior]": sp.S.Zero,
    "V[child]": sp.S.Zero,
    "V[adult]": sp.S.Zero,
    "V[senior]": sp.S.Zero,
    "D[child]": sp.S.Zero,
    "D[adult]": sp.S.Zero,
    "D[senior]": sp.S.Zero,
}

# New infections.
F = sp.Matrix(
    [
        [0, 0, 0, beta * C_child_child, beta * size_child * C_child_adult / size_adult,
        beta * size_child * C_child_senior / size_senior],
        [0, 0, 0, beta * size_adult * C_adult_child / size_child, beta * C_adult_adult,
        beta * size_adult * C_adult_senior / size_senior],
        [0, 0, 0, beta * size_senior * C_senior_child / size_child, beta * size_senior * C_senior_adult / size_adult,
        beta * C_senior_senior],
        [0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 0, 0],
    ]
)

# Transitions.
V = sp.Matrix(
    [
        [sigma, 0, 0, 0, 0, 0],
        [0, sigma, 0, 0, 0, 0],
        [0, 0, sigma, 0, 0, 0],
        [-sigma, 0, 0, gamma, 0, 0],
        [0, -sigma, 0, 0, gamma, 0],
        [0, 0, -sigma, 0, 0, gamma],
    ]
)

# The next-generation matrix, F V^-1.
K = sp.Matrix(
    [
        [beta * C_child_child / gamma, beta * size_child * C_child_adult / (gamma * size_adult),
        beta * size_child * C_child_senior / (gamma * size_senior), beta * C_child_child / gamma,
        beta * size_child * C_child_adult / (gamma * size_adult),
        beta * size_child * C_child_senior / (gamma * size_senior)],
        [beta * size_adult * C_adult_child / (gamma * size_child), beta * C_adult_adult / gamma,
        beta * size_adult * C_adult_senior / (gamma * size_senior),
        beta * size_adult * C_adult_child / (gamma * size_child), beta * C_adult_adult / gamma,
        beta * size_adult * C_adult_senior / (gamma * size_senior)],
        [beta * size_senior * C_senior_child / (gamma * size_child),
        beta * size_senior * C_senior_adult / (gamma * size_adult), beta * C_senior_senior / gamma,
        beta * size_senior * C_senior_child / (gamma * size_child),
        beta * size_senior * C_senior_adult / (gamma * size_adult), beta * C_senior_senior / gamma],
        [0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 0, 0],
    ]
)

# No formula: it is the largest root of a polynomial of degree 3.
R0 = None

# The formulas hold where these do.
CONDITIONS = [
    sp.StrictGreaterThan(size_child, 0), sp.StrictGreaterThan(size_adult, 0), sp.StrictGreaterThan(size_senior, 0)
]


@cache
def _numeric():
    parts = [F, V, CONDITIONS]
    return sp.lambdify([PARAMETERS], parts, "numpy", dummify=True)


def r0(p):
    """R0 for the parameters and controls `p`, laid out as in rhs.py. Raises ValueError where the formulas fail."""
    p = np.asarray(p, dtype=float)
    if p.shape != (len(PARAMETERS),):
        raise ValueError(f"p must hold {len(PARAMETERS)} numbers")
    with np.errstate(all="ignore"):
        new, transitions, holds = _numeric()(p)
    new, transitions = np.asarray(new, dtype=float), np.asarray(transitions, dtype=float)
    if not (np.isfinite(new).all() and np.isfinite(transitions).all()):
        raise ValueError("F or V is undefined at these values")
    if not all(holds):
        raise ValueError(f"the disease-free state needs {CONDITIONS[list(holds).index(False)]}")
    if (new < 0).any():
        raise ValueError("F has a negative entry at these values")
    if (transitions > np.diag(np.diag(transitions))).any() or _undamped(-transitions):
        raise ValueError("V is not a non-singular M-matrix at these values")
    return float(np.abs(np.linalg.eigvals(np.linalg.solve(transitions, new))).max())


def _undamped(jacobian):
    """The number of modes that do not die away."""
    return int((np.linalg.eigvals(jacobian).real >= -1e-13 * np.abs(jacobian).max()).sum())
