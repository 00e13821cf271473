import compdsl

STRAINS = """\
compartments S = 0.9, I = 0.05, J = 0.05
parameters b1 = 0.5, b2 = 0.5
-> S : 0.02
S -> I : b1*S*I
S -> J : b2*S*J
I -> : I/8
J -> : J/8
S -> : 0.02*S
"""


def test_the_sensitivities_of_tied_strains_say_whose_they_are():
    model = compdsl.parse(STRAINS)
    assert "R0 has a corner" in str(model.analyze())
    assert "R0 has a corner" not in str(model.with_values(b2=0.4).analyze())
