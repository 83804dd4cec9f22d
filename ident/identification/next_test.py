"""Which test to run on a loop that has no trusted model."""

from __future__ import annotations

import numpy as np

from ident.episodes.episode import EpisodeKind
from ident.estimate import Estimate, SuggestedTest
from ident.loop import LoopFacts
from ident.model import Pid, Stability
from ident.text import readable_duration

WANTED_SIGNAL_TO_NOISE = 30  # gives the frequency response to about 5%
SMALLEST_MOVE, LARGEST_MOVE = 0.03, 0.10  # of OP's range: past a valve's dead band, and short of an upset
USUAL_MOVE = 0.05
USUAL_LOOP_GAIN = 0.6  # controller gain times process gain, on a self-regulating loop
HOLD_RESIDENCES = 5
LEAST_HOLD = 60  # scans


def suggest_test(
    facts: LoopFacts, noise: float, period: float, span: float, controller: Pid | None, rough: Estimate | None
) -> SuggestedTest:
    """Size the move to the noise, and its length to a rough model's speed or else to the integral time."""
    stability = facts.stability or (rough.model.stability if rough else None)
    if stability is None and facts.surge:
        stability = Stability.INTEGRATING
    if rough:
        speed, basis = abs(rough.model.residence_time), "a rough model"
    elif controller and controller.ti:
        speed, basis = controller.ti / (4 if stability is Stability.INTEGRATING else 1), "the running integral time"
    else:
        speed, basis = 0.0, "the scan alone, since nothing shows the speed of the process"
    hold = max(HOLD_RESIDENCES * speed, LEAST_HOLD * period)
    length, wanted = readable_duration(hold), WANTED_SIGNAL_TO_NOISE * noise
    if stability is Stability.UNSTABLE:
        message = (
            f"Stay in automatic, since the process is unstable. Step the set-point by {wanted:.2g}, wait {length} "
            f"until PV has settled, and step it back. The time is judged from {basis}."
        )
        return SuggestedTest(EpisodeKind.SETPOINT_STEP, wanted, 2 * hold, message)

    if rough:
        gain = abs(rough.model.gain) * (hold / 2 if rough.model.stability is Stability.INTEGRATING else 1)
    else:
        gain = USUAL_LOOP_GAIN / abs(controller.kc) if controller and controller.kc else 0.0
    share = float(np.clip(wanted / gain / span, SMALLEST_MOVE, LARGEST_MOVE)) if gain else USUAL_MOVE
    enough = f" PV should move by {wanted:.2g} or more, {WANTED_SIGNAL_TO_NOISE} times its noise." if noise else ""
    faster = ""
    if rough and not rough.resolved:
        faster = " Log it at least five times as fast, since PV answers within a scan or two."
    if stability is Stability.INTEGRATING:
        kind, moves = EpisodeKind.PULSE, f"hold it for {length}, put it back, and wait as long again"
    else:
        kind, moves = (
            EpisodeKind.STEP,
            f"hold it until PV has settled and for at least {length}, step it back, and hold it as long",
        )
    message = (
        f"In manual, with PV steady, step OP by {100 * share:.0f}% of its range, {moves}.{enough} "
        f"The time is judged from {basis}.{faster}"
    )
    return SuggestedTest(kind, share * span, 2 * hold, message)
