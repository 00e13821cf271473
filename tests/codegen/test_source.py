import ast

import pytest
from hypothesis import given
from hypothesis import strategies as st

from compdsl.codegen.names import Identifiers
from compdsl.codegen.source import WIDTH, comment, fold, literal

TERMS = " + ".join(f"beta{k} * (S{k} - exp(I{k} / N))" for k in range(30))
WORDS = ", ".join(f'"name{k}"' for k in range(50))


@pytest.mark.parametrize(
    "source",
    [
        f"x = {TERMS}",
        f"out[3] += {TERMS}  # {'a remark ' * 30}",
        f"def f():\n    return {TERMS}",
        f"if {TERMS}:\n    pass",
        f"NAMES = ({WORDS})",
        f"x = (a + b) * ({TERMS})",
        f"call({TERMS}, key={TERMS})",
        f"x = {{\n    1: {TERMS},\n}}",
        f'reason = "{"some words " * 40}"',
        f"({', '.join(f'name{k}' for k in range(40))}) = p",
        f"{', '.join(f'name{k}' for k in range(8))} = symbols({WORDS})",
    ],
)
def test_folding_keeps_the_meaning_within_the_width(source):
    folded = fold(source)
    assert ast.dump(ast.parse(folded)) == ast.dump(ast.parse(source))
    assert max(map(len, folded.splitlines())) <= WIDTH


@given(st.text())
def test_text_stays_text(text):
    source = fold(f'"""A {comment(text)}."""\nx = {literal(text)}  # {comment(text)}')
    _, assignment = ast.parse(source).body
    assert assignment.value.value == text


@given(
    st.lists(st.text(min_size=1) | st.sampled_from(["lambda", "lambda_", "y", "y_", "S -> E", "S_to_E"]), unique=True)
)
def test_every_name_gets_an_identifier_of_its_own(names):
    table = Identifiers(["y"], names)
    identifiers = [table[name] for name in names]
    assert len({*identifiers, "y"}) == len(names) + 1
    for identifier in identifiers:
        assert isinstance(ast.parse(f"{identifier} = 1").body[0].targets[0], ast.Name)
