"""Small problems that several test files share."""

import compdsl

VACCINATION = """\
compartments S = 990, I = 10, R = 0
parameters beta = 0.4, gamma = 0.1, weight = 10000
controls u = 0 in [0, 0.1]
S -> I : beta*S*I/1000 as infection
I -> R : gamma*I
S -> R : u*S
time 0 .. 100
"""
TWO_CONTROLS = (
    VACCINATION
    + """\
controls w = 0 in [0, 0.2]
I -> R : w*I as treatment
minimize integral(I + weight*(u^2 + 3*w^2))
scenario untreated { fix w = 0.05 }
"""
)


def vaccination(lines):
    return compdsl.parse(VACCINATION + lines)


def codes(diagnostics):
    return [each.code for each in diagnostics]
