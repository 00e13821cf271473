"""Loop-preserving derivatives of a list of statements."""

from collections.abc import Iterator, Sequence

import numpy as np

from compdsl.codegen.program.code import (
    SEED,
    SLOPE,
    Block,
    Clear,
    Entry,
    Line,
    Node,
    PastSlope,
    compute,
    is_result,
    view,
)
from compdsl.codegen.program.lowering import nested
from compdsl.codegen.program.statements import Layout, Statement
from compdsl.ir.algebra import add, call, mul, split_sign
from compdsl.ir.derivative import partials
from compdsl.ir.evaluate import Evaluator, Positions
from compdsl.ir.expressions import ONCE, ZERO, Array, Call, Expr, Loop, Number, Past, Ref


def jacobian(statements: Sequence[Statement], layout: Layout) -> Iterator[Node]:
    """The entries of the derivative by `y`.

    A single `let` is chained through. A sum or a family of `let`s gets rows and columns of its own, which keeps the
    matrix as sparse as the spec: `N = sum(S)` is one row and one column, and no dense block.
    """
    chained: dict[Ref, dict[Ref, Expr]] = {}
    columns = {slot.name for slot in layout.within("y")}

    def slopes_of(value: Expr) -> dict[Ref, Expr]:
        terms: dict[Ref, list[Expr]] = {}
        for leaf, outer in partials(value).items():
            if isinstance(leaf, Ref) and leaf.name in columns:
                terms.setdefault(leaf, []).append(outer)
            elif isinstance(leaf, Ref):
                for column, inner in chained.get(leaf, {}).items():
                    terms.setdefault(column, []).append(mul(outer, inner))
        return {column: slope for column, parts in terms.items() if (slope := add(*parts)) != ZERO}

    for statement in statements:
        target, slopes = statement.target, slopes_of(statement.value)
        if not is_result(statement, layout):
            yield from compute([statement], layout)
            if statement.is_scalar and not target.subscripts:
                chained[target] = {}
                for column, slope in slopes.items():
                    if isinstance(split_sign(slope)[1], Call):
                        places = "".join(f" {subscript.offset}" for subscript in column.subscripts)
                        named = Ref(f"d {target.name} by {column.name}{places}")
                        yield Line(named, "=", slope)
                        slope = named
                    chained[target][column] = slope
                continue
            columns |= {target.name} if slopes else set()
        body: list[Node] = []
        for column, slope in slopes.items():
            if len(statement.targets) > 1 and isinstance(slope, Call):
                body.append(Line(Ref("local slope"), "=", slope))
                slope = Ref("local slope")
            body += [Entry(row, column, mul(Number(factor), slope)) for row, factor in statement.targets]
        yield Block(nested(statement.loop, statement.inner or ONCE), tuple(body), statement.comment)


def jacobian_pattern(statements: Sequence[Statement], layout: Layout) -> tuple[Positions, Positions]:
    """The row and column of each entry, in the order written. Intermediates are numbered after `y`."""
    no_values: dict[str, Array] = {}
    evaluate = Evaluator(layout.index_sizes, no_values.__getitem__)
    places = [np.empty((0, 2), np.intp)]
    for block in jacobian(statements, layout):
        if isinstance(block, Block) and (entries := [node for node in block.body if isinstance(node, Entry)]):
            passes = evaluate.passes(block.loop)
            found = []
            for ref in (ref for entry in entries for ref in (entry.row, entry.column)):
                slot = layout.slots[ref.name]
                offset = slot.offset + (layout.sizes["y"] if slot.area == "work" else 0)
                found.append(offset + passes.flat(ref.subscripts, slot.shape))
            places.append(np.stack(found, axis=-1).reshape(-1, 2))
    rows, columns = np.concatenate(places).T
    return rows, columns


def adjoint(statements: Sequence[Statement], layout: Layout, *, overwrites: bool = False) -> Iterator[Node]:
    """Given a seed for each result, the slope of their weighted sum by each input, and by `t` (the bare `SLOPE`).

    With `overwrites`, the results start as a copy of `y`: an assignment then uses up its target's seed.
    """
    intermediates = [statement for statement in statements if not is_result(statement, layout)]
    yield from compute(intermediates, layout)
    yield from map(Clear, dict.fromkeys(SLOPE + statement.target.name for statement in intermediates))
    for statement in reversed(statements):
        prefix = SEED if is_result(statement, layout) else SLOPE
        weight = add(*(mul(Number(factor), view(prefix, target)) for target, factor in statement.targets))
        body: list[Node] = []
        if not isinstance(weight, Ref) or weight.subscripts:
            body.append(Line(Ref("local weight"), "=", weight))
            weight = Ref("local weight")
        slopes = {
            leaf: slope
            for leaf, slope in partials(statement.value).items()
            if not (isinstance(leaf, Ref) and layout.slots[leaf.name].area == "modes")
        }
        lines = tuple(_add_slope(leaf, mul(weight, slope)) for leaf, slope in slopes.items())
        # What has no weight may be no number, as in a branch that is not taken, and zero times that is not zero.
        safe = all(isinstance(slope, Number) for slope in slopes.values())
        guard = ONCE if safe else Loop((), call("ne", weight, ZERO))
        body.append(Block(guard, (Block(statement.inner or ONCE, lines),)))
        if overwrites and prefix == SEED and not statement.adds:
            body.append(Line(view(SEED, statement.target), "=", ZERO))
        yield Block(statement.loop, tuple(body), statement.comment)


def _add_slope(leaf: Expr, amount: Expr) -> Node:
    if isinstance(leaf, Past):
        return PastSlope(leaf, amount)
    return Line(view(SLOPE, leaf) if isinstance(leaf, Ref) else Ref(SLOPE), "+=", amount)
