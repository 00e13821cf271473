"""Random epidemic models, which can be written with an index or with every group spelled out."""

import re
from dataclasses import dataclass

from hypothesis import strategies as st

INCIDENCES = (
    "S@*force@",
    "S@*force@/N@",
    "S@*force@/(1 + {k}*I0@)",
    "S@*(1 - exp(-force@))",
    "S@^1.5*force@/sqrt(N@)",
    "S@*force@*exp(-{k}*R@)",
    "min(S@, 50)*force@",
)
EVENTS = (
    "at 3.3 {{ S@ -> R@ : 0.3*S@ }}",
    "every 4.1 from 1 {{ R@ -> S@ : {k}*R@/(1 + {k}) }}",
    "when R@ > 0.21 after 0.7 {{ I0@ -> R@ : 0.5*I0@ }}",
    "when S@ < 0.83 {{ beta@ = beta@*{k} }}",
)


@dataclass(frozen=True)
class Epidemic:
    """In `lines`, `@` stands for a group, `@+` for the next one, and `@b` for each group of a `MIX(…)`."""

    groups: int
    declarations: tuple[tuple[str, str, tuple[float, ...]], ...]
    parameters: dict[str, float]
    contacts: tuple[tuple[float, ...], ...]
    lines: tuple[str, ...]
    infected: tuple[str, ...]
    closed: bool

    def indexed(self):
        text = [f"index g = 1 .. {self.groups}", f"parameters C[g, g] = {[list(row) for row in self.contacts]}"]
        text += [f"{kind} {name}[g] = {list(values)}" for kind, name, values in self.declarations]
        for line in self.lines:
            line = re.sub(r"MIX\((.*)\)$", r"sum(C[g, b]*(\1) for b in g)", line)
            text.append(line.replace("@+", "[g + 1]").replace("@b", "[b]").replace("@", "[g]"))
        return self._whole(text)

    def expanded(self):
        text = [
            f"{kind} {name}_{g} = {value}" for kind, name, values in self.declarations for g, value in enumerate(values)
        ]
        for line in self.lines:
            for g in range(self.groups - ("@+" in line)):
                mixed = re.sub(r"MIX\((.*)\)$", lambda match, g=g: self._mixture(g, match[1]), line)
                text.append(mixed.replace("@+", f"_{g + 1}").replace("@", f"_{g}"))
        return self._whole(text)

    def _mixture(self, g, term):
        return "(" + " + ".join(f"{c}*({term.replace('@b', f'_{b}')})" for b, c in enumerate(self.contacts[g])) + ")"

    def _whole(self, text):
        values = [f"parameters {name} = {value}" for name, value in self.parameters.items()]
        return "\n".join([*values, *text, "time 0 .. 12"])


@st.composite
def epidemics(draw, *, groups=(1, 2), events=False, delays=False):
    # The numbers come from one seed, so that Hypothesis spends its choices on the structure.
    random = draw(st.randoms(use_true_random=True))
    count, parameters = draw(st.sampled_from(groups)), {}

    def numbers(low, high):
        return tuple(round(random.uniform(low, high), 3) for _ in range(count))

    def rate():
        parameters[name := f"k{len(parameters)}"] = numbers(0.05, 0.6)[0]
        return name

    stages = [f"I{k}" for k in range(draw(st.integers(1, 3)))]
    people, closed, sheds = ["S", *stages, "R"], draw(st.booleans()), draw(st.booleans())
    declarations = [("compartments", "S", numbers(0.85, 1)), ("compartments", "R", numbers(0.05, 0.15))]
    declarations += [("compartments", stage, numbers(0.01, 0.05)) for stage in stages]
    declarations += [("parameters", "beta", numbers(0.05, 1.2)), *[("reservoirs", "W", numbers(0.01, 0.1))] * sheds]
    past = f"(t - 1 - {rate()})" if delays else ""
    carriers = [f"{stages[-1]}@b{past}", *(f"{rate()}*{stage}@b" for stage in stages[:-1] if draw(st.booleans()))]
    lines = [
        f"let N@ = {' + '.join(f'{name}@' for name in people)}",
        f"let force@ = beta@*MIX({' + '.join([*carriers, *['W@b'] * sheds])})",
        f"S@ -> I0@ : {draw(st.sampled_from(INCIDENCES)).format(k=rate())}",
    ]
    moves = list(zip(stages, [*stages[1:], "R"], strict=True))
    others = [("R", "S"), (stages[-1], "S"), *([(stages[-1], "I0"), ("I0", "R")] if len(stages) > 1 else [])]
    moves += [move for move in others if draw(st.booleans())]
    lines += [f"{source}@ -> {target}@ : {rate()}*{source}@" for source, target in moves]
    if sheds:
        lines += [f"-> W@ : {rate()}*I0@", f"W@ -> : {rate()}*W@"]
    if not closed:
        death = rate()
        lines += [f"-> S@ : {death}", f"S@ -> R@ : {rate()}*S@", *(f"{name}@ -> : {death}*{name}@" for name in people)]
        if draw(st.booleans()):
            ageing = rate()
            lines += [f"{name}@ -> {name}@+ : {ageing}*{name}@" for name in people]
    if events:
        lines += [event.format(k=rate()) for event in draw(st.lists(st.sampled_from(EVENTS), min_size=1, unique=True))]
    contacts = tuple(numbers(0.1, 1) for _ in range(count))
    infected = (*stages, *["W"] * sheds)
    return Epidemic(count, tuple(declarations), parameters, contacts, tuple(lines), infected, closed)
