"""The reproduction number of regions_travel.

Written by compdsl; the next build overwrites this file.

The model changes with time. This R0 is frozen at the start: it leaves out the events.
Infected states (found from the flows): I.
New infections (all other flows are transitions): infection.
Nothing enters the population of S, so I, R count as susceptible again.
"""

from functools import cache

import numpy as np
import sympy as sp

import compdsl

size_capital = sp.Symbol("size[capital]", real=True)
size_coast = sp.Symbol("size[coast]", real=True)
size_hills = sp.Symbol("size[hills]", real=True)
size_island = sp.Symbol("size[island]", real=True)
travel_capital_capital = sp.Symbol("travel[capital,capital]", real=True)
travel_capital_coast = sp.Symbol("travel[capital,coast]", real=True)
travel_capital_hills = sp.Symbol("travel[capital,hills]", real=True)
travel_capital_island = sp.Symbol("travel[capital,island]", real=True)
travel_coast_capital = sp.Symbol("travel[coast,capital]", real=True)
travel_coast_coast = sp.Symbol("travel[coast,coast]", real=True)
travel_coast_hills = sp.Symbol("travel[coast,hills]", real=True)
travel_coast_island = sp.Symbol("travel[coast,island]", real=True)
travel_hills_capital = sp.Symbol("travel[hills,capital]", real=True)
travel_hills_coast = sp.Symbol("travel[hills,coast]", real=True)
travel_hills_hills = sp.Symbol("travel[hills,hills]", real=True)
travel_hills_island = sp.Symbol("travel[hills,island]", real=True)
travel_island_capital = sp.Symbol("travel[island,capital]", real=True)
travel_island_coast = sp.Symbol("travel[island,coast]", real=True)
travel_island_hills = sp.Symbol("travel[island,hills]", real=True)
travel_island_island = sp.Symbol("travel[island,island]", real=True)
beta_capital = sp.Symbol("beta[capital]", real=True)
beta_coast = sp.Symbol("beta[coast]", real=True)
beta_hills = sp.Symbol("beta[hills]", real=True)
beta_island = sp.Symbol("beta[island]", real=True)
gamma = sp.Symbol("gamma", real=True)
openness = sp.Symbol("openness", real=True)
trigger = sp.Symbol("trigger", real=True)
cut = sp.Symbol("cut", real=True)
closed_capital = sp.Symbol("closed[capital]", real=True)
closed_coast = sp.Symbol("closed[coast]", real=True)
closed_hills = sp.Symbol("closed[hills]", real=True)
closed_island = sp.Symbol("closed[island]", real=True)
PARAMETERS = [
    size_capital, size_coast, size_hills, size_island, travel_capital_capital, travel_capital_coast,
    travel_capital_hills, travel_capital_island, travel_coast_capital, travel_coast_coast, travel_coast_hills,
    travel_coast_island, travel_hills_capital, travel_hills_coast, travel_hills_hills, travel_hills_island,
    travel_island_capital, travel_island_coast, travel_island_hills, travel_island_island, beta_capital, beta_coast,
    beta_hills, beta_island, gamma, openness, trigger, cut, closed_capital, closed_coast, closed_hills, closed_island
]

# The order of the rows and columns of F, V and K.
INFECTED = ["I[capital]", "I[coast]", "I[hills]", "I[island]"]

DISEASE_FREE = {
    "S[capital]": size_capital,
    "S[coast]": size_coast,
    "S[hills]": size_hills,
    "S[island]": size_island,
    "I[capital]": sp.S.Zero,
    "I[coast]": sp.S.Zero,
    "I[hills]": sp.S.Zero,
    "I[island]": sp.S.Zero,
    "R[capital]": sp.S.Zero,
    "R[coast]": sp.S.Zero,
    "R[hills]": sp.S.Zero,
    "R[island]": sp.S.Zero,
}

# The rates at which infected states are left.
k1 = gamma + openness * travel_capital_hills / size_hills + openness * travel_coast_hills / size_hills
k2 = gamma + openness * travel_capital_island / size_island + openness * travel_coast_island / size_island

# New infections.
F = sp.Matrix(
    [
        [beta_capital * (1 - closed_capital * cut), 0, 0, 0],
        [0, beta_coast * (1 - closed_coast * cut), 0, 0],
        [0, 0, beta_hills * (1 - closed_hills * cut), 0],
        [0, 0, 0, beta_island * (1 - closed_island * cut)],
    ]
)

# Transitions.
V = sp.Matrix(
    [
        [(gamma * size_capital + openness * travel_capital_coast + openness * travel_capital_hills
        + openness * travel_capital_island) / size_capital, -openness * travel_capital_coast / size_coast,
        -openness * travel_capital_hills / size_hills, -openness * travel_capital_island / size_island],
        [-openness * travel_capital_coast / size_capital,
        (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / size_coast, -openness * travel_coast_hills / size_hills,
        -openness * travel_coast_island / size_island],
        [-openness * travel_capital_hills / size_capital, -openness * travel_coast_hills / size_coast, k1, 0],
        [-openness * travel_capital_island / size_capital, -openness * travel_coast_island / size_coast, 0, k2],
    ]
)

# The next-generation matrix, F V^-1.
K = sp.Matrix(
    [
        [beta_capital * (1 - closed_capital * cut)
        * (k1 * k2 * size_hills * size_island
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) - k1 * openness ** 2 * size_hills * travel_coast_island ** 2
        - k2 * openness ** 2 * size_island * travel_coast_hills ** 2)
        / (size_coast * size_hills * size_island * (openness * travel_capital_coast
        * (-k1 * k2 * openness * travel_capital_coast / size_coast
        - k1 * openness ** 2 * travel_capital_island * travel_coast_island / (size_coast * size_island)
        - k2 * openness ** 2 * travel_capital_hills * travel_coast_hills / (size_coast * size_hills)) / size_capital
        + openness * travel_capital_island * (-k1 * openness ** 2 * travel_capital_coast * travel_coast_island
        / (size_coast * size_island) - k1 * openness * travel_capital_island
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_island)
        - openness * travel_coast_hills * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital
        + (k1 * k2 * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / size_coast - k1 * openness ** 2 * travel_coast_island ** 2
        / (size_coast * size_island) - k2 * openness ** 2 * travel_coast_hills ** 2 / (size_coast * size_hills))
        * (gamma * size_capital + openness * travel_capital_coast + openness * travel_capital_hills
        + openness * travel_capital_island) / size_capital
        - openness * travel_capital_hills * (k2 * openness ** 2 * travel_capital_coast * travel_coast_hills
        / (size_coast * size_hills) + k2 * openness * travel_capital_hills
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_hills)
        - openness * travel_coast_island * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital)),
        beta_capital * openness * (1 - closed_capital * cut)
        * (k1 * k2 * size_hills * size_island * travel_capital_coast
        + k1 * openness * size_hills * travel_capital_island * travel_coast_island
        + k2 * openness * size_island * travel_capital_hills * travel_coast_hills)
        / (size_coast * size_hills * size_island * (openness * travel_capital_coast
        * (-k1 * k2 * openness * travel_capital_coast / size_coast
        - k1 * openness ** 2 * travel_capital_island * travel_coast_island / (size_coast * size_island)
        - k2 * openness ** 2 * travel_capital_hills * travel_coast_hills / (size_coast * size_hills)) / size_capital
        + openness * travel_capital_island * (-k1 * openness ** 2 * travel_capital_coast * travel_coast_island
        / (size_coast * size_island) - k1 * openness * travel_capital_island
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_island)
        - openness * travel_coast_hills * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital
        + (k1 * k2 * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / size_coast - k1 * openness ** 2 * travel_coast_island ** 2
        / (size_coast * size_island) - k2 * openness ** 2 * travel_coast_hills ** 2 / (size_coast * size_hills))
        * (gamma * size_capital + openness * travel_capital_coast + openness * travel_capital_hills
        + openness * travel_capital_island) / size_capital
        - openness * travel_capital_hills * (k2 * openness ** 2 * travel_capital_coast * travel_coast_hills
        / (size_coast * size_hills) + k2 * openness * travel_capital_hills
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_hills)
        - openness * travel_coast_island * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital)),
        beta_capital * openness * (1 - closed_capital * cut)
        * (k2 * openness * size_island * travel_capital_coast * travel_coast_hills
        + k2 * size_island * travel_capital_hills * (gamma * size_coast + openness * travel_capital_coast
        + openness * travel_coast_hills + openness * travel_coast_island)
        - openness ** 2 * travel_coast_island
        * (travel_capital_hills * travel_coast_island - travel_capital_island * travel_coast_hills))
        / (size_coast * size_hills * size_island * (openness * travel_capital_coast
        * (-k1 * k2 * openness * travel_capital_coast / size_coast
        - k1 * openness ** 2 * travel_capital_island * travel_coast_island / (size_coast * size_island)
        - k2 * openness ** 2 * travel_capital_hills * travel_coast_hills / (size_coast * size_hills)) / size_capital
        + openness * travel_capital_island * (-k1 * openness ** 2 * travel_capital_coast * travel_coast_island
        / (size_coast * size_island) - k1 * openness * travel_capital_island
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_island)
        - openness * travel_coast_hills * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital
        + (k1 * k2 * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / size_coast - k1 * openness ** 2 * travel_coast_island ** 2
        / (size_coast * size_island) - k2 * openness ** 2 * travel_coast_hills ** 2 / (size_coast * size_hills))
        * (gamma * size_capital + openness * travel_capital_coast + openness * travel_capital_hills
        + openness * travel_capital_island) / size_capital
        - openness * travel_capital_hills * (k2 * openness ** 2 * travel_capital_coast * travel_coast_hills
        / (size_coast * size_hills) + k2 * openness * travel_capital_hills
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_hills)
        - openness * travel_coast_island * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital)),
        beta_capital * openness * (1 - closed_capital * cut)
        * (k1 * openness * size_hills * travel_capital_coast * travel_coast_island
        + k1 * size_hills * travel_capital_island * (gamma * size_coast + openness * travel_capital_coast
        + openness * travel_coast_hills + openness * travel_coast_island)
        + openness ** 2 * travel_coast_hills
        * (travel_capital_hills * travel_coast_island - travel_capital_island * travel_coast_hills))
        / (size_coast * size_hills * size_island * (openness * travel_capital_coast
        * (-k1 * k2 * openness * travel_capital_coast / size_coast
        - k1 * openness ** 2 * travel_capital_island * travel_coast_island / (size_coast * size_island)
        - k2 * openness ** 2 * travel_capital_hills * travel_coast_hills / (size_coast * size_hills)) / size_capital
        + openness * travel_capital_island * (-k1 * openness ** 2 * travel_capital_coast * travel_coast_island
        / (size_coast * size_island) - k1 * openness * travel_capital_island
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_island)
        - openness * travel_coast_hills * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital
        + (k1 * k2 * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / size_coast - k1 * openness ** 2 * travel_coast_island ** 2
        / (size_coast * size_island) - k2 * openness ** 2 * travel_coast_hills ** 2 / (size_coast * size_hills))
        * (gamma * size_capital + openness * travel_capital_coast + openness * travel_capital_hills
        + openness * travel_capital_island) / size_capital
        - openness * travel_capital_hills * (k2 * openness ** 2 * travel_capital_coast * travel_coast_hills
        / (size_coast * size_hills) + k2 * openness * travel_capital_hills
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_hills)
        - openness * travel_coast_island * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital))],
        [beta_coast * openness * (1 - closed_coast * cut)
        * (k1 * k2 * size_hills * size_island * travel_capital_coast
        + k1 * openness * size_hills * travel_capital_island * travel_coast_island
        + k2 * openness * size_island * travel_capital_hills * travel_coast_hills)
        / (size_capital * size_hills * size_island * (openness * travel_capital_coast
        * (-k1 * k2 * openness * travel_capital_coast / size_coast
        - k1 * openness ** 2 * travel_capital_island * travel_coast_island / (size_coast * size_island)
        - k2 * openness ** 2 * travel_capital_hills * travel_coast_hills / (size_coast * size_hills)) / size_capital
        + openness * travel_capital_island * (-k1 * openness ** 2 * travel_capital_coast * travel_coast_island
        / (size_coast * size_island) - k1 * openness * travel_capital_island
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_island)
        - openness * travel_coast_hills * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital
        + (k1 * k2 * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / size_coast - k1 * openness ** 2 * travel_coast_island ** 2
        / (size_coast * size_island) - k2 * openness ** 2 * travel_coast_hills ** 2 / (size_coast * size_hills))
        * (gamma * size_capital + openness * travel_capital_coast + openness * travel_capital_hills
        + openness * travel_capital_island) / size_capital
        - openness * travel_capital_hills * (k2 * openness ** 2 * travel_capital_coast * travel_coast_hills
        / (size_coast * size_hills) + k2 * openness * travel_capital_hills
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_hills)
        - openness * travel_coast_island * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital)),
        beta_coast * (1 - closed_coast * cut)
        * (k1 * k2 * size_hills * size_island
        * (gamma * size_capital + openness * travel_capital_coast + openness * travel_capital_hills
        + openness * travel_capital_island) - k1 * openness ** 2 * size_hills * travel_capital_island ** 2
        - k2 * openness ** 2 * size_island * travel_capital_hills ** 2)
        / (size_capital * size_hills * size_island * (openness * travel_capital_coast
        * (-k1 * k2 * openness * travel_capital_coast / size_coast
        - k1 * openness ** 2 * travel_capital_island * travel_coast_island / (size_coast * size_island)
        - k2 * openness ** 2 * travel_capital_hills * travel_coast_hills / (size_coast * size_hills)) / size_capital
        + openness * travel_capital_island * (-k1 * openness ** 2 * travel_capital_coast * travel_coast_island
        / (size_coast * size_island) - k1 * openness * travel_capital_island
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_island)
        - openness * travel_coast_hills * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital
        + (k1 * k2 * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / size_coast - k1 * openness ** 2 * travel_coast_island ** 2
        / (size_coast * size_island) - k2 * openness ** 2 * travel_coast_hills ** 2 / (size_coast * size_hills))
        * (gamma * size_capital + openness * travel_capital_coast + openness * travel_capital_hills
        + openness * travel_capital_island) / size_capital
        - openness * travel_capital_hills * (k2 * openness ** 2 * travel_capital_coast * travel_coast_hills
        / (size_coast * size_hills) + k2 * openness * travel_capital_hills
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_hills)
        - openness * travel_coast_island * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital)),
        beta_coast * openness * (1 - closed_coast * cut)
        * (k2 * openness * size_island * travel_capital_coast * travel_capital_hills
        + k2 * size_island * travel_coast_hills * (gamma * size_capital + openness * travel_capital_coast
        + openness * travel_capital_hills + openness * travel_capital_island)
        + openness ** 2 * travel_capital_island
        * (travel_capital_hills * travel_coast_island - travel_capital_island * travel_coast_hills))
        / (size_capital * size_hills * size_island * (openness * travel_capital_coast
        * (-k1 * k2 * openness * travel_capital_coast / size_coast
        - k1 * openness ** 2 * travel_capital_island * travel_coast_island / (size_coast * size_island)
        - k2 * openness ** 2 * travel_capital_hills * travel_coast_hills / (size_coast * size_hills)) / size_capital
        + openness * travel_capital_island * (-k1 * openness ** 2 * travel_capital_coast * travel_coast_island
        / (size_coast * size_island) - k1 * openness * travel_capital_island
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_island)
        - openness * travel_coast_hills * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital
        + (k1 * k2 * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / size_coast - k1 * openness ** 2 * travel_coast_island ** 2
        / (size_coast * size_island) - k2 * openness ** 2 * travel_coast_hills ** 2 / (size_coast * size_hills))
        * (gamma * size_capital + openness * travel_capital_coast + openness * travel_capital_hills
        + openness * travel_capital_island) / size_capital
        - openness * travel_capital_hills * (k2 * openness ** 2 * travel_capital_coast * travel_coast_hills
        / (size_coast * size_hills) + k2 * openness * travel_capital_hills
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_hills)
        - openness * travel_coast_island * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital)),
        beta_coast * openness * (1 - closed_coast * cut)
        * (k1 * openness * size_hills * travel_capital_coast * travel_capital_island
        + k1 * size_hills * travel_coast_island * (gamma * size_capital + openness * travel_capital_coast
        + openness * travel_capital_hills + openness * travel_capital_island)
        - openness ** 2 * travel_capital_hills
        * (travel_capital_hills * travel_coast_island - travel_capital_island * travel_coast_hills))
        / (size_capital * size_hills * size_island * (openness * travel_capital_coast
        * (-k1 * k2 * openness * travel_capital_coast / size_coast
        - k1 * openness ** 2 * travel_capital_island * travel_coast_island / (size_coast * size_island)
        - k2 * openness ** 2 * travel_capital_hills * travel_coast_hills / (size_coast * size_hills)) / size_capital
        + openness * travel_capital_island * (-k1 * openness ** 2 * travel_capital_coast * travel_coast_island
        / (size_coast * size_island) - k1 * openness * travel_capital_island
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_island)
        - openness * travel_coast_hills * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital
        + (k1 * k2 * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / size_coast - k1 * openness ** 2 * travel_coast_island ** 2
        / (size_coast * size_island) - k2 * openness ** 2 * travel_coast_hills ** 2 / (size_coast * size_hills))
        * (gamma * size_capital + openness * travel_capital_coast + openness * travel_capital_hills
        + openness * travel_capital_island) / size_capital
        - openness * travel_capital_hills * (k2 * openness ** 2 * travel_capital_coast * travel_coast_hills
        / (size_coast * size_hills) + k2 * openness * travel_capital_hills
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_hills)
        - openness * travel_coast_island * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital))],
        [beta_hills * openness * (1 - closed_hills * cut)
        * (k2 * openness * size_island * travel_capital_coast * travel_coast_hills
        + openness ** 2 * travel_capital_island * travel_coast_hills * travel_coast_island
        - travel_capital_hills * (openness ** 2 * travel_coast_island ** 2
        - k2 * size_island * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island)))
        / (size_capital * size_coast * size_island * (openness * travel_capital_coast
        * (-k1 * k2 * openness * travel_capital_coast / size_coast
        - k1 * openness ** 2 * travel_capital_island * travel_coast_island / (size_coast * size_island)
        - k2 * openness ** 2 * travel_capital_hills * travel_coast_hills / (size_coast * size_hills)) / size_capital
        + openness * travel_capital_island * (-k1 * openness ** 2 * travel_capital_coast * travel_coast_island
        / (size_coast * size_island) - k1 * openness * travel_capital_island
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_island)
        - openness * travel_coast_hills * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital
        + (k1 * k2 * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / size_coast - k1 * openness ** 2 * travel_coast_island ** 2
        / (size_coast * size_island) - k2 * openness ** 2 * travel_coast_hills ** 2 / (size_coast * size_hills))
        * (gamma * size_capital + openness * travel_capital_coast + openness * travel_capital_hills
        + openness * travel_capital_island) / size_capital
        - openness * travel_capital_hills * (k2 * openness ** 2 * travel_capital_coast * travel_coast_hills
        / (size_coast * size_hills) + k2 * openness * travel_capital_hills
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_hills)
        - openness * travel_coast_island * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital)),
        beta_hills * openness * (1 - closed_hills * cut)
        * (k2 * size_island * travel_coast_hills
        * (gamma * size_capital + openness * travel_capital_coast + openness * travel_capital_hills
        + openness * travel_capital_island) + openness * travel_capital_hills
        * (k2 * size_island * travel_capital_coast + openness * travel_capital_island * travel_coast_island)
        - openness ** 2 * travel_capital_island ** 2 * travel_coast_hills)
        / (size_capital * size_coast * size_island * (openness * travel_capital_coast
        * (-k1 * k2 * openness * travel_capital_coast / size_coast
        - k1 * openness ** 2 * travel_capital_island * travel_coast_island / (size_coast * size_island)
        - k2 * openness ** 2 * travel_capital_hills * travel_coast_hills / (size_coast * size_hills)) / size_capital
        + openness * travel_capital_island * (-k1 * openness ** 2 * travel_capital_coast * travel_coast_island
        / (size_coast * size_island) - k1 * openness * travel_capital_island
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_island)
        - openness * travel_coast_hills * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital
        + (k1 * k2 * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / size_coast - k1 * openness ** 2 * travel_coast_island ** 2
        / (size_coast * size_island) - k2 * openness ** 2 * travel_coast_hills ** 2 / (size_coast * size_hills))
        * (gamma * size_capital + openness * travel_capital_coast + openness * travel_capital_hills
        + openness * travel_capital_island) / size_capital
        - openness * travel_capital_hills * (k2 * openness ** 2 * travel_capital_coast * travel_coast_hills
        / (size_coast * size_hills) + k2 * openness * travel_capital_hills
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_hills)
        - openness * travel_coast_island * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital)),
        beta_hills * (1 - closed_hills * cut)
        * ((k2 * size_island * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) - openness ** 2 * travel_coast_island ** 2)
        * (gamma * size_capital + openness * travel_capital_coast + openness * travel_capital_hills
        + openness * travel_capital_island) - openness ** 2 * travel_capital_coast
        * (k2 * size_island * travel_capital_coast + openness * travel_capital_island * travel_coast_island)
        - openness ** 2 * travel_capital_island
        * (openness * travel_capital_coast * travel_coast_island
        + travel_capital_island * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island)))
        / (size_capital * size_coast * size_island * (openness * travel_capital_coast
        * (-k1 * k2 * openness * travel_capital_coast / size_coast
        - k1 * openness ** 2 * travel_capital_island * travel_coast_island / (size_coast * size_island)
        - k2 * openness ** 2 * travel_capital_hills * travel_coast_hills / (size_coast * size_hills)) / size_capital
        + openness * travel_capital_island * (-k1 * openness ** 2 * travel_capital_coast * travel_coast_island
        / (size_coast * size_island) - k1 * openness * travel_capital_island
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_island)
        - openness * travel_coast_hills * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital
        + (k1 * k2 * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / size_coast - k1 * openness ** 2 * travel_coast_island ** 2
        / (size_coast * size_island) - k2 * openness ** 2 * travel_coast_hills ** 2 / (size_coast * size_hills))
        * (gamma * size_capital + openness * travel_capital_coast + openness * travel_capital_hills
        + openness * travel_capital_island) / size_capital
        - openness * travel_capital_hills * (k2 * openness ** 2 * travel_capital_coast * travel_coast_hills
        / (size_coast * size_hills) + k2 * openness * travel_capital_hills
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_hills)
        - openness * travel_coast_island * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital)),
        beta_hills * openness ** 2 * (1 - closed_hills * cut)
        * (openness * travel_capital_coast * travel_capital_island * travel_coast_hills
        + travel_capital_hills * (openness * travel_capital_coast * travel_coast_island
        + travel_capital_island * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island))
        + travel_coast_hills * travel_coast_island * (gamma * size_capital + openness * travel_capital_coast
        + openness * travel_capital_hills + openness * travel_capital_island))
        / (size_capital * size_coast * size_island * (openness * travel_capital_coast
        * (-k1 * k2 * openness * travel_capital_coast / size_coast
        - k1 * openness ** 2 * travel_capital_island * travel_coast_island / (size_coast * size_island)
        - k2 * openness ** 2 * travel_capital_hills * travel_coast_hills / (size_coast * size_hills)) / size_capital
        + openness * travel_capital_island * (-k1 * openness ** 2 * travel_capital_coast * travel_coast_island
        / (size_coast * size_island) - k1 * openness * travel_capital_island
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_island)
        - openness * travel_coast_hills * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital
        + (k1 * k2 * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / size_coast - k1 * openness ** 2 * travel_coast_island ** 2
        / (size_coast * size_island) - k2 * openness ** 2 * travel_coast_hills ** 2 / (size_coast * size_hills))
        * (gamma * size_capital + openness * travel_capital_coast + openness * travel_capital_hills
        + openness * travel_capital_island) / size_capital
        - openness * travel_capital_hills * (k2 * openness ** 2 * travel_capital_coast * travel_coast_hills
        / (size_coast * size_hills) + k2 * openness * travel_capital_hills
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_hills)
        - openness * travel_coast_island * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital))],
        [beta_island * openness * (1 - closed_island * cut)
        * (k1 * openness * size_hills * travel_capital_coast * travel_coast_island
        + openness ** 2 * travel_capital_hills * travel_coast_hills * travel_coast_island
        + travel_capital_island * (k1 * size_hills
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) - openness ** 2 * travel_coast_hills ** 2))
        / (size_capital * size_coast * size_hills * (openness * travel_capital_coast
        * (-k1 * k2 * openness * travel_capital_coast / size_coast
        - k1 * openness ** 2 * travel_capital_island * travel_coast_island / (size_coast * size_island)
        - k2 * openness ** 2 * travel_capital_hills * travel_coast_hills / (size_coast * size_hills)) / size_capital
        + openness * travel_capital_island * (-k1 * openness ** 2 * travel_capital_coast * travel_coast_island
        / (size_coast * size_island) - k1 * openness * travel_capital_island
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_island)
        - openness * travel_coast_hills * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital
        + (k1 * k2 * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / size_coast - k1 * openness ** 2 * travel_coast_island ** 2
        / (size_coast * size_island) - k2 * openness ** 2 * travel_coast_hills ** 2 / (size_coast * size_hills))
        * (gamma * size_capital + openness * travel_capital_coast + openness * travel_capital_hills
        + openness * travel_capital_island) / size_capital
        - openness * travel_capital_hills * (k2 * openness ** 2 * travel_capital_coast * travel_coast_hills
        / (size_coast * size_hills) + k2 * openness * travel_capital_hills
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_hills)
        - openness * travel_coast_island * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital)),
        beta_island * openness * (1 - closed_island * cut)
        * (k1 * size_hills * travel_coast_island
        * (gamma * size_capital + openness * travel_capital_coast + openness * travel_capital_hills
        + openness * travel_capital_island) + openness * travel_capital_island
        * (k1 * size_hills * travel_capital_coast + openness * travel_capital_hills * travel_coast_hills)
        - openness ** 2 * travel_capital_hills ** 2 * travel_coast_island)
        / (size_capital * size_coast * size_hills * (openness * travel_capital_coast
        * (-k1 * k2 * openness * travel_capital_coast / size_coast
        - k1 * openness ** 2 * travel_capital_island * travel_coast_island / (size_coast * size_island)
        - k2 * openness ** 2 * travel_capital_hills * travel_coast_hills / (size_coast * size_hills)) / size_capital
        + openness * travel_capital_island * (-k1 * openness ** 2 * travel_capital_coast * travel_coast_island
        / (size_coast * size_island) - k1 * openness * travel_capital_island
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_island)
        - openness * travel_coast_hills * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital
        + (k1 * k2 * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / size_coast - k1 * openness ** 2 * travel_coast_island ** 2
        / (size_coast * size_island) - k2 * openness ** 2 * travel_coast_hills ** 2 / (size_coast * size_hills))
        * (gamma * size_capital + openness * travel_capital_coast + openness * travel_capital_hills
        + openness * travel_capital_island) / size_capital
        - openness * travel_capital_hills * (k2 * openness ** 2 * travel_capital_coast * travel_coast_hills
        / (size_coast * size_hills) + k2 * openness * travel_capital_hills
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_hills)
        - openness * travel_coast_island * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital)),
        beta_island * openness ** 2 * (1 - closed_island * cut)
        * (openness * travel_capital_coast * travel_capital_hills * travel_coast_island
        + travel_capital_island * (openness * travel_capital_coast * travel_coast_hills
        + travel_capital_hills * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island))
        + travel_coast_hills * travel_coast_island * (gamma * size_capital + openness * travel_capital_coast
        + openness * travel_capital_hills + openness * travel_capital_island))
        / (size_capital * size_coast * size_hills * (openness * travel_capital_coast
        * (-k1 * k2 * openness * travel_capital_coast / size_coast
        - k1 * openness ** 2 * travel_capital_island * travel_coast_island / (size_coast * size_island)
        - k2 * openness ** 2 * travel_capital_hills * travel_coast_hills / (size_coast * size_hills)) / size_capital
        + openness * travel_capital_island * (-k1 * openness ** 2 * travel_capital_coast * travel_coast_island
        / (size_coast * size_island) - k1 * openness * travel_capital_island
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_island)
        - openness * travel_coast_hills * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital
        + (k1 * k2 * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / size_coast - k1 * openness ** 2 * travel_coast_island ** 2
        / (size_coast * size_island) - k2 * openness ** 2 * travel_coast_hills ** 2 / (size_coast * size_hills))
        * (gamma * size_capital + openness * travel_capital_coast + openness * travel_capital_hills
        + openness * travel_capital_island) / size_capital
        - openness * travel_capital_hills * (k2 * openness ** 2 * travel_capital_coast * travel_coast_hills
        / (size_coast * size_hills) + k2 * openness * travel_capital_hills
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_hills)
        - openness * travel_coast_island * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital)),
        beta_island * (1 - closed_island * cut)
        * ((k1 * size_hills * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) - openness ** 2 * travel_coast_hills ** 2)
        * (gamma * size_capital + openness * travel_capital_coast + openness * travel_capital_hills
        + openness * travel_capital_island) - openness ** 2 * travel_capital_coast
        * (k1 * size_hills * travel_capital_coast + openness * travel_capital_hills * travel_coast_hills)
        - openness ** 2 * travel_capital_hills
        * (openness * travel_capital_coast * travel_coast_hills
        + travel_capital_hills * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island)))
        / (size_capital * size_coast * size_hills * (openness * travel_capital_coast
        * (-k1 * k2 * openness * travel_capital_coast / size_coast
        - k1 * openness ** 2 * travel_capital_island * travel_coast_island / (size_coast * size_island)
        - k2 * openness ** 2 * travel_capital_hills * travel_coast_hills / (size_coast * size_hills)) / size_capital
        + openness * travel_capital_island * (-k1 * openness ** 2 * travel_capital_coast * travel_coast_island
        / (size_coast * size_island) - k1 * openness * travel_capital_island
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_island)
        - openness * travel_coast_hills * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital
        + (k1 * k2 * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / size_coast - k1 * openness ** 2 * travel_coast_island ** 2
        / (size_coast * size_island) - k2 * openness ** 2 * travel_coast_hills ** 2 / (size_coast * size_hills))
        * (gamma * size_capital + openness * travel_capital_coast + openness * travel_capital_hills
        + openness * travel_capital_island) / size_capital
        - openness * travel_capital_hills * (k2 * openness ** 2 * travel_capital_coast * travel_coast_hills
        / (size_coast * size_hills) + k2 * openness * travel_capital_hills
        * (gamma * size_coast + openness * travel_capital_coast + openness * travel_coast_hills
        + openness * travel_coast_island) / (size_coast * size_hills)
        - openness * travel_coast_island * (openness ** 2 * travel_capital_hills * travel_coast_island
        / (size_hills * size_island) - openness ** 2 * travel_capital_island * travel_coast_hills
        / (size_hills * size_island)) / size_coast) / size_capital))],
    ]
)

# No formula: it is the largest root of a polynomial of degree 4.
R0 = None

# The formulas hold where these do.
CONDITIONS = [
    sp.Equality(travel_coast_capital, travel_capital_coast), sp.Equality(travel_hills_capital, travel_capital_hills),
    sp.Equality(travel_hills_coast, travel_coast_hills), sp.Equality(travel_hills_island, 0),
    sp.Equality(travel_island_capital, travel_capital_island), sp.Equality(travel_island_coast, travel_coast_island),
    sp.Equality(travel_island_hills, 0), sp.StrictGreaterThan(size_capital, 0), sp.StrictGreaterThan(size_coast, 0),
    sp.StrictGreaterThan(size_hills, 0), sp.StrictGreaterThan(size_island, 0)
]

SPEC = (
    "model regions_travel \"SIR in regions joined by travel\"\n"
    "\n"
    "index region = capital, coast, hills, island\n"
    "\n"
    "parameters {\n"
    "  size[region] = [2000000, 800000, 300000, 50000]  \"residents\"\n"
    "  travel[region, region] = [\n"
    "    [0, 4000, 600, 20],\n"
    "    [4000, 0, 300, 80],\n"
    "    [600, 300, 0, 0],\n"
    "    [20, 80, 0, 0]]  \"people who move a day, from row to column\"\n"
    "  beta[region] = [0.5, 0.42, 0.35, 0.4]  \"transmission rate\"\n"
    "  gamma = 1/5  \"recovery rate\"\n"
    "  openness = 1  \"travel against its usual level\"\n"
    "  trigger = 0.02 in [0, 1]  \"prevalence at which a region closes down\"\n"
    "  cut = 0.4 in [0, 1]  \"share by which closing down cuts transmission\"\n"
    "  closed[region] = 0 in [0, 1]  \"1 once a region has closed down\"\n"
    "}\n"
    "\n"
    "compartments {\n"
    "  S[region] = size[region] - I[region]  \"susceptible\"\n"
    "  I[region] = [20, 0, 0, 0]  \"infected\"\n"
    "  R[region] = 0  \"recovered\"\n"
    "}\n"
    "\n"
    "let N[region] = S[region] + I[region] + R[region]  \"people present\"\n"
    "\n"
    "S[region] -> I[region] : beta[region]*(1 - cut*closed[region])*S[region]*I[region]/N[region] as infection\n"
    "I[region] -> R[region] : gamma*I[region] as recovery\n"
    "S[i] -> S[j]           : openness*travel[i, j]/size[i]*S[i] for i in region, j in region if i != j as travel_S\n"
    "I[i] -> I[j]           : openness*travel[i, j]/size[i]*I[i] for i in region, j in region if i != j as travel_I\n"
    "R[i] -> R[j]           : openness*travel[i, j]/size[i]*R[i] for i in region, j in region if i != j as travel_R\n"
    "\n"
    "when I[region] > trigger*N[region] after 3 { closed[region] = 1 }\n"
    "\n"
    "time 0 .. 200 days\n"
    "\n"
    "conserve sum(S[i] for i in region) + sum(I[i] for i in region) + sum(R[i] for i in region)\n"
    "\n"
    "scenario travel_ban \"one journey in a hundred is still made\" { openness = 0.01 }\n"
    "\n"
    "scenario no_closing \"no region closes down\" { cut = 0 }\n"
)

# The layout of p.
SHAPES = {
    "size": (4,),
    "travel": (4, 4),
    "beta": (4,),
    "gamma": (),
    "openness": (),
    "trigger": (),
    "cut": (),
    "closed": (4,),
}
LEFT_OUT = []


@cache
def _model():
    return compdsl.parse(SPEC)


def r0(p):
    """R0 for the parameters and controls `p`, laid out as in rhs.py. Raises `compdsl.Error` where there is none."""
    p = np.asarray(p, dtype=float)
    ends = np.cumsum([0, *(int(np.prod(shape)) for shape in SHAPES.values())])
    if p.shape != (ends[-1],):
        raise ValueError(f"p must hold {ends[-1]} numbers")
    values = {name: p[ends[k] : ends[k + 1]].reshape(SHAPES[name]) for k, name in enumerate(SHAPES)}
    given = {name: value for name, value in values.items() if not (name in LEFT_OUT and np.isnan(value).all())}
    return _model().with_values(given).ngm().R0
