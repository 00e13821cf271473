"""Stochastic runs: the exact method against rebop, and tau-leaping against the exact method."""

from collections.abc import Callable

import numpy as np
import rebop

import compdsl
from benchmarks.timing import duration, race, verdict

PEOPLE, FIRST_CASES, DAYS = 1_000_000, 100, 250

SIR = compdsl.parse(f"""
compartments S = N - I, I = {FIRST_CASES}, R = 0
parameters beta = 0.3, gamma = 0.1, N = {PEOPLE}
S -> I : beta*S*I/N
I -> R : gamma*I
time 0 .. {DAYS} by 1
""")


def rebop_sir() -> Callable[[int], np.ndarray]:
    peer = rebop.Gillespie()
    peer.add_reaction(0.3 / PEOPLE, ["S", "I"], ["I", "I"])
    peer.add_reaction(0.1, ["I"], ["R"])
    start = {"S": PEOPLE - FIRST_CASES, "I": FIRST_CASES}
    return lambda seed: peer.run(start, tmax=DAYS, nb_steps=DAYS, rng=seed)["R"].to_numpy()


def main() -> None:
    peer = rebop_sir()
    seconds = race(
        {
            "rebop": lambda: peer(1),
            "exact": lambda: SIR.simulate_stochastic(seed=1, threads=1),
            "100 leaping": lambda: SIR.simulate_stochastic(runs=100, seed=1, method="tau", threads=1),
        },
        rounds=15,
    )
    print(f"SIR with {PEOPLE:,} people, one thread:", ", ".join(f"{k} {duration(v)}" for k, v in seconds.items()))
    verdict("exact method, times as fast as rebop", seconds["rebop"] / seconds["exact"], at_least=1)
    verdict("tau-leaping, times as fast as the exact method", 100 * seconds["exact"] / seconds["100 leaping"])

    theirs = np.array([peer(seed)[-1] for seed in range(100)])
    for method in ("exact", "tau"):
        ours = SIR.simulate_stochastic(runs=100, seed=2, method=method)["R"][:, -1]
        gap = abs(ours.mean() - theirs.mean()) / np.sqrt((ours.var() + theirs.var()) / 100)
        verdict(f"final size by the {method} method, standard errors from rebop's", gap, at_most=4)

    seconds = race({str(n): lambda n=n: SIR.simulate_stochastic(runs=16, seed=1, threads=n) for n in (1, 2)}, rounds=5)
    verdict("two threads, times as fast as one", seconds["1"] / seconds["2"])


if __name__ == "__main__":
    main()
