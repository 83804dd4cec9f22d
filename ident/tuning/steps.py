"""One round's step from the running settings towards the best ones, for a loop whose neighbours would feel more."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from ident.model import Pid
from ident.tuning.advice import ERROR_ALLOWED, TROUBLE_MS, cost, in_trouble
from ident.tuning.bench import GRID_ERROR, Bench
from ident.tuning.forms import FormCannotHold, as_typed
from ident.tuning.proof import noise_gain
from ident.tuning.replay import Replay
from ident.tuning.results import Candidate, Level, Neighbours
from ident.tuning.search import Limits
from ident.tuning.surge import AVERAGING

# The most by which one round changes the gain, or the integral action. Twofold is the trade's usual step.
STEPS = {Level.CAUTIOUS: 1.5, Level.NORMAL: 2.0, Level.FAST: 3.0}
# Two loops that disturb each other can each meet up to twice their own gain, if their relative gain is positive.
INTERACTION = 2.0


def step_towards(
    goal: Candidate, running: Candidate, bench: Bench, limits: Limits, neighbours: Neighbours, replay: Replay | None
) -> Candidate:
    """The step that pays best, among those that keep the level's limits or are no less robust than what runs.

    A loop in trouble gets the goal itself, unless a step is enough to get it out.
    """
    assert goal.level
    now, most = running.pid, STEPS[goal.level]
    limits = replace(
        limits,
        worst_peak=max(limits.worst_peak, *bench.peaks(now)),
        noise_gain=max(limits.noise_gain, noise_gain(now, bench.estimate.period)),
    )
    troubled = in_trouble(running, goal)
    peak = max(limits.peak, TROUBLE_MS if troubled else max(bench.peaks(now, bench.best)))

    def with_interaction(pid: Pid) -> float:
        return bench.peaks(replace(pid, kc=INTERACTION * pid.kc), bench.best)[0]

    most_with_interaction = max(TROUBLE_MS, with_interaction(now)) if neighbours.mutual else np.inf

    def safe(pid: Pid) -> bool:
        return (
            max(bench.peaks(pid)) <= GRID_ERROR * limits.worst_peak
            and max(bench.peaks(pid, bench.best)) <= GRID_ERROR * peak
            and noise_gain(pid, bench.estimate.period) <= limits.noise_gain
            and not (neighbours.mutual and with_interaction(pid) >= most_with_interaction)
            and not (neighbours.fastest and _outruns(pid, now, bench, neighbours.fastest))
        )

    def step(pid: Pid) -> Candidate:
        return bench.candidate(goal.rule, goal.title, pid, limits, goal.level)

    def load_error(candidate: Candidate) -> float:
        return candidate.proof.iae or np.inf

    safe_steps = [pid for pid in _steps(now, goal.pid, most, bench) if safe(pid)]
    if troubled and not safe_steps:
        return goal
    if goal.rule == AVERAGING:  # error and travel are not what such a vessel is tuned for
        return step(safe_steps[-1] if safe_steps else now)
    # The history may hold no large upset, so a step must not cost much there either.
    allowed = np.inf if troubled else (1 + ERROR_ALLOWED) * load_error(running)
    steps = [each for each in map(step, safe_steps) if load_error(each) <= allowed]
    price = (lambda each: cost(replay.promise(each.pid))) if replay else load_error
    return min(steps, key=price) if steps else step(now)


def _steps(now: Pid, goal: Pid, most: float, bench: Bench) -> list[Pid]:
    """Gain and integral action each go none, half or all of the allowed way. The longest step comes last."""
    gain = float(np.clip(goal.kc / now.kc, 1 / most, most))
    wanted = goal.kc / (goal.ti or np.inf)
    reset = now.kc / now.ti if now.ti else min(wanted, now.kc / (goal.ti or np.inf), key=abs) / most**2
    # Where more gain can damp the loop, the integral action stays: neighbours rely on it to take out lasting upsets.
    more_reset = float(np.clip(wanted / reset, 1 if gain > 1 else 1 / most, most))
    steps = []
    for of_gain, of_reset in product((0, 1 / 2, 1), repeat=2):
        kc = now.kc * gain**of_gain
        if (gain**of_gain, more_reset**of_reset) != (1, 1):
            with suppress(FormCannotHold):
                steps.append(as_typed(replace(now, kc=kc, ti=kc / (reset * more_reset**of_reset)), bench.facts))
    return list(dict.fromkeys(steps))


def _outruns(pid: Pid, now: Pid, bench: Bench, fastest: float) -> bool:
    """Whether a master would be too fast for its slaves, and faster than it is."""
    process = bench.model.frequency_response(fastest)
    new, old = (float(np.abs(each.frequency_response(fastest) * process)) for each in (pid, now))
    return new > max(1.0, old)
