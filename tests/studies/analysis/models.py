"""Models whose equilibria and bifurcations are known in closed form."""

import numpy as np

import compdsl


def deaths(*names):
    return "".join(f"{name} -> : mu*{name}\n" for name in names)


SIR = """
parameters beta = 0.5, gamma = 0.2, mu = 0.02
compartments S = 0.99, I = 0.01, R = 0
  -> S : mu
S -> I : beta*S*I as infection
I -> R : gamma*I
""" + deaths("S", "I", "R")

CLOSED = """
parameters beta = 0.5, gamma = 0.2, N = 1e8
compartments S = N - I, I = 10, R = 0
S -> I : beta*S*I/N
I -> R : gamma*I
time 0 .. 200
"""

# SIS with a leaky vaccine, which has a backward bifurcation.
VACCINE = """
parameters beta = 1.2, gamma = 0.3, mu = 0.001, phi = 0.05, theta = 0.001, sigma = 0.15, N = 1e8
compartments S = N - I, I = 1000, V = 0
  -> S : mu*N
S -> I : beta*S*I/N
V -> I : sigma*beta*V*I/N
I -> S : gamma*I
S -> V : phi*S
V -> S : theta*V
""" + deaths("S", "I", "V")


def vaccine_quadratic(beta, gamma=0.3, mu=0.001, phi=0.05, theta=0.001, sigma=0.15):
    """Its roots are the endemic values of I/N."""
    k = mu + gamma
    return [
        sigma * beta,
        mu + theta + sigma * (phi + k - beta),
        k * (mu + theta + phi) / beta - (mu + theta + sigma * phi),
    ]


# Treatment up to a capacity: a forward bifurcation, a fold at the kink, and a smooth fold.
CAPACITY = """
parameters A = 80, mu = 0.2, b = 0.002, g = 0.1, r = 1.5, cap = 10
compartments S = 400, I = 5, R = 0
  -> S : A
S -> I : b*S*I
I -> R : g*I + min(r*I, cap)
""" + deaths("S", "I", "R")

# Rosenzweig and MacArthur's model, with a Hopf point at K = 3.
PREDATOR = """
parameters K = 2, m = 0.5
compartments x = 1, y = 0.5
  -> x : x*(1 - x/K)
x -> y : x*y/(1 + x)
y ->   : m*y
time 0 .. 100
"""

# Strain 2 takes over those who have strain 1, so the two can coexist.
STRAINS = """
parameters b1 = 1, b2 = 0.3, g1 = 0.2, g2 = 0.4, s = 1.5
compartments S = 0.98, I = 0.01, J = 0.01
S -> I : b1*S*I
S -> J : b2*S*J
I -> J : s*b2*I*J
I -> S : g1*I
J -> S : g2*J
"""

LATENT = """
parameters beta = 0.5, gamma = 0.2, mu = 0.02, tau = 5
compartments S = 0.99, E = 0, I = 0.01
history I = 0
  -> S : mu
S -> E : beta*S*I as infection
E -> I : exp(-mu*tau)*infection(t - tau)
I ->   : gamma*I
""" + deaths("S", "E", "I")

# Immunity of a fixed length, in a closed population.
IMMUNE = """
parameters beta = 0.5, gamma = 0.2, tau = 10
compartments S = 0.99, I = 0.01, R = 0
history I = 0
S -> I : beta*S*I
I -> R : gamma*I as recovery
R -> S : recovery(t - tau)
"""


def model(text, **values):
    return compdsl.parse(text).with_values(values)


def vector(equilibrium):
    return np.array(list(equilibrium.state.values()))


def value(formula, settings, named=None, **more):
    """A formula's number, with its short names written out."""
    for _ in range(3):
        formula = formula.xreplace(named or {})
    return float(formula.xreplace({symbol: (settings | more)[symbol.name] for symbol in formula.free_symbols}))
