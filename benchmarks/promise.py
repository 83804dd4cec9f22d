"""Whether retuned loops deliver what was promised, on a seeded random fleet in everyday use.

    python benchmarks/promise.py --loops 60 --seed 1

Each loop runs on poor settings and goes through `loopsift run`. Those that it says to retune then meet a new stretch
of loads and set-point moves twice, under the old settings and under the new.
"""

from __future__ import annotations

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from accuracy import run_pipeline
from accuracy_fleet import INTEGRATING, STABLE, Case
from accuracy_truth import crossover, reference_pi, sampled, time_scale

from data.demo.historian import PERCENT
from data.demo.simulator import Simulation
from ident.model import Pid

FAMILIES = STABLE | INTEGRATING
SCANS = 40_000
CLOSE = 0.25  # of the delivered change


def build_case(seed: int, number: int, period: int = 0, pid: Pid | None = None) -> Case:
    """The loop and the kind of its upsets depend on seed and number, and their instants and sizes on the period too."""
    rng, luck = np.random.default_rng([seed, number]), np.random.default_rng([seed, number, period + 1])

    def draw(low: float, high: float) -> float:
        return float(low * (high / low) ** rng.random())

    family, scan = list(FAMILIES)[number % len(FAMILIES)], float(rng.choice([1, 2, 5, 10]))
    shape = FAMILIES[family](scan * draw(15, 80), draw)
    gain = draw(0.5, 2) / (time_scale(shape) if family in INTEGRATING else 1)
    process = replace(shape, num=tuple(gain * each for each in shape.num))
    reference = reference_pi(sampled(process, scan))
    pace, slower = 2 * np.pi / crossover(process, reference), draw(1.5, 5)
    running = Pid(reference.kc / slower, (reference.ti or pace) * (slower if family in INTEGRATING else draw(0.8, 1.5)))
    noise = draw(0.01, 0.1) / max(abs(reference.kc), 1)
    loop = Simulation(process, pid or running, scan=scan, length=SCANS * scan, noise=noise, rng=luck)
    loop.add_load(loop.wander(draw(0.2, 2), pace * draw(2, 20)))
    for start in luck.uniform(0, loop.time[-1], int(draw(3, 30))):
        loop.upset(start, luck.normal(0, 2), pace * luck.uniform(3, 10))
    size = min(3.0, 6 / abs(reference.kc))
    for start in np.linspace(0.1, 0.9, 4) * loop.time[-1]:
        loop.setpoint(start + luck.uniform(0, pace), size, 3 * slower * pace)
    return Case(f"L{number:03}", "everyday", family, (), process, reference, loop, 0, 0, noise, pace, PERCENT, True)


def performance(case: Case) -> np.ndarray:
    signals = case.loop.run()
    return np.array([np.abs(signals.sp - signals.pv).mean(), np.abs(np.diff(signals.op)).sum()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--loops", type=int, default=60)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    cases = [build_case(options.seed, number) for number in range(options.loops)]
    with tempfile.TemporaryDirectory() as scratch:
        results = run_pipeline(cases, Path(scratch))
    kept = []
    print("| Loop | Process | Error promised | Delivered | Travel promised | Delivered |\n|---|---|---|---|---|---|")
    for number, case in enumerate(cases):
        tuning = results[case.name]["tuning"]
        if tuning and tuning["advice"] == "retune" and tuning["promise"]:
            new = Pid(*(tuning[name] for name in ("kc", "ti", "td", "tf")))
            after, before = (performance(build_case(options.seed, number, 1, pid)) for pid in (new, None))
            delivered = after / before - 1
            promised = np.array([tuning["promise"][name] for name in ("error_change", "travel_change")])
            kept.append(np.abs(promised - delivered) <= CLOSE * np.abs(delivered))
            cells = " | ".join(f"{each:+.0%}" for pair in zip(promised, delivered, strict=True) for each in pair)
            print(f"| {case.name} | {case.family} | {cells} |")
    error, travel = np.sum(kept, axis=0)
    print(f"\nOf {len(kept)} loops retuned, within {CLOSE:.0%} of the promise: error {error}, travel {travel}.")


if __name__ == "__main__":
    main()
