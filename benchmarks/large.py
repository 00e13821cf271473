"""An SEIR model of 16 ages × 34 regions beside hand-vectorised NumPy, and its cost at ten times the regions."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import compdsl
from benchmarks.peers import Array
from benchmarks.simulate import error
from benchmarks.timing import duration, process, race, verdict

AGES = 16
CONTACTS = np.random.default_rng(0).uniform(0.2, 2, (AGES, AGES)).round(3)
TIMES = np.linspace(0, 200, 101)
SPEC = """
model large
index age = 1 .. {ages}
index region = 1 .. {regions}
parameters beta = 0.03, sigma = {sigma}, gamma = 0.2, travel = 0.01, C[age, age] = {contacts}
compartments S[age, region] = 10000 + 100*age, E[age, region] = 0, I[age, region] = 0, R[age, region] = 0
compartments I[age, first] = 10
let share[age, region] = I[age, region]/(S[age, region] + E[age, region] + I[age, region] + R[age, region])
let elsewhere[age] = sum(share[age, r] for r in region)/count(region)
let met[age, region] = (1 - travel)*share[age, region] + travel*elsewhere[age]
S[age, region] -> E[age, region] : beta*S[age, region]*sum(C[age, b]*met[b, region] for b in age)
E[age, region] -> I[age, region] : sigma*E[age, region]
I[age, region] -> R[age, region] : gamma*I[age, region]
time 0 .. 200 by 2
"""


def spec(regions: int, sigma: float = 0.25) -> str:
    return SPEC.format(ages=AGES, regions=regions, sigma=sigma, contacts=CONTACTS.tolist())


def by_hand(_: float, y: Array) -> Array:
    S, E, I, R = y.reshape(4, AGES, -1)
    share = I / (S + E + I + R)
    infection = 0.03 * S * (CONTACTS @ (0.99 * share + 0.01 * share.mean(axis=1, keepdims=True)))
    onset, recovery = 0.25 * E, 0.2 * I
    return np.concatenate([-infection, infection - onset, onset - recovery, recovery], axis=None)


def against_numpy() -> None:
    model = compdsl.parse(spec(34))
    ours = model.simulate(times=TIMES).values

    def peer(rtol: float, method: str = "DOP853") -> Array:
        return solve_ivp(by_hand, (0, 200), ours[0], method, TIMES, rtol=rtol, atol=rtol * 1e-4).y.T

    truth = peer(3e-14)
    matched = next(rtol for k in range(12, 27) if error(peer(rtol := 10 ** (-k / 2)), truth) <= error(ours, truth))
    calls = {"ours": lambda: model.simulate(times=TIMES), "same": lambda: peer(1e-8), "equal": lambda: peer(matched)}
    seconds = race(calls)
    print(f"{len(model.states):,} states: compdsl {duration(seconds['ours'])}, error {error(ours, truth):.1e}")
    for name, what, rtol in (("same", "the same rtol", 1e-8), ("equal", "equal accuracy", matched)):
        label = f"  NumPy under DOP853 at {what} ({duration(seconds[name])}, error {error(peer(rtol), truth):.1e})"
        verdict(label, seconds[name] / seconds["ours"], at_least=2)


def work(task: str, path: str) -> None:
    """Do a task twice, and leave the seconds of the second time, which imports and compiles nothing, in a file."""
    from compdsl.studies.build import package_files

    tasks = {
        "build": lambda model: package_files(model._system),
        "run": lambda model: model.simulate(),
        "stiff run": lambda model: model.with_values(sigma=1e4).simulate(),
        "check": lambda model: model.check(),
        "R0": lambda model: model.ngm().R0,
    }
    for _ in range(2):
        began = time.perf_counter()
        tasks[task](compdsl.load(path))
    Path(f"{path}.seconds").write_text(str(time.perf_counter() - began))


def scaling() -> None:
    print("340 regions over 34:")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.cmp")
        for task in ("build", "run", "stiff run", "check", "R0"):
            seconds = []
            for regions in (34, 340):
                path.write_text(spec(regions))
                _, memory = process(["-m", "benchmarks.large", task, str(path)])
                seconds.append(float(Path(f"{path}.seconds").read_text()))
            verdict(f"  {task} ({' and '.join(map(duration, seconds))})", seconds[1] / seconds[0], at_most=15)
            verdict("    MB", memory, at_most=1000)


if __name__ == "__main__":
    if sys.argv[1:]:
        work(*sys.argv[1:])
    else:
        against_numpy()
        scaling()
