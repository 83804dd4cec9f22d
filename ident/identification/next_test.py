"""Which test to run on a loop that has no trusted model: one that an operator would allow, or none."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ident.durations import HOUR
from ident.episodes.episode import EpisodeKind
from ident.estimate import Estimate, Note, SuggestedTest
from ident.loop import LoopFacts, LoopType, Range
from ident.model import Pid, Stability
from ident.signals.operation import Operation
from ident.text import number, readable_duration

WANTED_SIGNAL_TO_NOISE = 30  # gives the frequency response to about 5%
HOLD_RESIDENCES = 4  # after which a lag has settled to 2%
LEAST_HOLD = 60  # scans of the record
USUAL_LOOP_GAIN = 0.6  # controller gain times process gain, on a self-regulating loop
# What an operator allows is our judgement.
SMALLEST_MOVE, LARGEST_MOVE = 0.02, 0.05  # of OP's range: past a valve's dead band, and short of an upset
LARGEST_KICK = 0.1  # of OP's range, that the controller may answer a set-point step with
USUAL_SWING, LARGEST_SWING = 0.02, 0.05  # of PV's range; the first is of its value where no range is listed
OVER_WANDER = 2.0  # between those, PV may swing this many times as far as it strays by itself
ROOM_USED = 1 / 3  # of the way to a limit. The test is stopped at twice that
LONGEST_IN_MANUAL, LONGEST_IN_AUTOMATIC = 0.25 * HOUR, 4 * HOUR  # each way; so a test fits into a shift
LEAST_SIGNAL_TO_NOISE = 2.0  # of a move that is still worth making
TYPICAL_HOLD = {LoopType.FLOW: 120.0, LoopType.PRESSURE: 600.0, LoopType.ANALYSER: LONGEST_IN_AUTOMATIC}
USUAL_HOLD = 0.5 * HOUR
USUALLY = (0.01, 0.99)  # quantiles of PV's deviation
MOSTLY = 0.5  # of the time


@dataclass(frozen=True, eq=False)
class Conditions:
    """What the loop's data shows, apart from a model."""

    noise: float
    period: float  # of the record
    op_span: float
    controller: Pid | None = None
    history: Operation | None = None


def suggest_test(facts: LoopFacts, seen: Conditions, rough: Estimate | None) -> SuggestedTest | Note:
    """The move is sized to the noise and the room, and timed by a rough model or else the integral time."""
    history = seen.history
    if history and _seldom_in_charge(history):
        return _no_test(
            "The controller is seldom in charge: OP mostly rests at a limit, as that of an override does. Test it "
            "with the process engineer, at a time when it controls."
        )
    stability = facts.stability or (Stability.INTEGRATING if facts.surge else rough.model.stability if rough else None)
    hold, basis = _hold(facts, seen, rough, stability)
    level, wander = _level_and_wander(seen)
    room = _room(facts, level)
    if room <= 0:
        return _no_test("PV is at or beyond a listed limit. Test the loop when it has room again.")
    wanted = WANTED_SIGNAL_TO_NOISE * seen.noise
    allowed = min(ROOM_USED * room, _largest_swing(facts, level, wander) or np.inf)
    automatic = bool(history.controlling.any()) if history else seen.controller is not None
    settles = stability is Stability.STABLE if stability else facts.type is LoopType.FLOW or not automatic
    risky = not settles or facts.slaves or facts.type is LoopType.LEVEL or hold > LONGEST_IN_MANUAL
    if stability is Stability.UNSTABLE or (risky and automatic):
        kick = LARGEST_KICK * seen.op_span / abs(seen.controller.kc) if seen.controller else np.inf
        if seen.controller and (seen.controller.ti or 0.0) > hold:  # the loop may be far slower than its process
            hold, basis = seen.controller.ti or hold, "the running integral time"
        kind, hold = EpisodeKind.SETPOINT_STEP, min(hold, LONGEST_IN_AUTOMATIC)
        size = swing = float(number(min(max(wanted, wander) or allowed, allowed, kick)))
        moves = f"Stay in automatic. Step the set-point by {number(size)}"
    else:
        hold = min(hold, LONGEST_IN_AUTOMATIC)
        gain = _gain(seen, rough, hold)
        share = float(np.clip(wanted / gain / seen.op_span, SMALLEST_MOVE, LARGEST_MOVE)) if gain else LARGEST_MOVE
        share = min(share, allowed / gain / seen.op_span) if gain else share
        kind = EpisodeKind.PULSE if stability is Stability.INTEGRATING else EpisodeKind.STEP
        size, swing = share * seen.op_span, gain * share * seen.op_span or allowed
        moves = f"In manual, with PV steady, step OP by {number(100 * share)}% of its range"
    if not size or (np.isfinite(swing) and swing < LEAST_SIGNAL_TO_NOISE * seen.noise):
        return _no_test(
            f"A safe move of PV, {number(swing)}, would be lost in its noise of {number(seen.noise)}. Improve the "
            "measurement, or agree a larger test with the process engineer."
        )
    stop_at = _stop_at(level, min(2 * swing + wander, 2 * ROOM_USED * room))
    stop = f"PV leaves {number(stop_at[0], 4)} to {number(stop_at[1], 4)}" if stop_at else "PV nears an alarm"
    message = (
        f"{moves}, hold it for {readable_duration(hold)}, step it back, and wait as long again. End the test at once "
        f"if {stop}. The time is judged from {basis}."
    )
    if np.isfinite(swing) and swing < wanted / 2:
        message += " So small a move may have to be repeated on other days; the evidence adds up."
    if rough and not rough.resolved:
        message += " Log it at least five times as fast, since PV answers within a scan or two."
    return SuggestedTest(kind, size, 2 * hold, message, stop_at)


def _no_test(reason: str) -> Note:
    return Note("no_safe_test", f"No small test would give a model. {reason}")


def _seldom_in_charge(history: Operation) -> bool:
    automatic = np.isfinite(history.sp) & ~history.manual
    return bool(automatic.mean() > MOSTLY and history.controlling[automatic].mean() < MOSTLY)


def _hold(facts: LoopFacts, seen: Conditions, rough: Estimate | None, stability: Stability | None) -> tuple[float, str]:
    least, controller = LEAST_HOLD * seen.period, seen.controller
    if rough:
        return max(HOLD_RESIDENCES * abs(rough.model.residence_time), least), "a rough model"
    if controller and controller.ti:
        # The integral time is about the lag of a process that settles, and about the loop's own answer on a level.
        times = 1 if stability is Stability.INTEGRATING else HOLD_RESIDENCES
        return max(times * controller.ti, least), "the running integral time"
    typical = TYPICAL_HOLD.get(facts.type or LoopType.OTHER, USUAL_HOLD if facts.type else 0.0)
    basis = "the loop's type" if typical > least else "the scan"
    return max(typical, least), f"{basis} alone, since nothing shows the speed of the process"


def _level_and_wander(seen: Conditions) -> tuple[float | None, float]:
    """Where PV now runs, and how far it strays from there by itself."""
    history = seen.history
    if history is None or not (known := np.isfinite(history.pv)).any():
        return None, 0.0
    if not history.controlling.any():
        return float(history.pv[known][-1]), 3 * seen.noise
    wander = np.abs(np.quantile(history.error[history.controlling], USUALLY)).max() + 3 * seen.noise
    return float(history.sp[history.controlling][-1]), float(wander)


def _room(facts: LoopFacts, level: float | None) -> float:
    """From PV's level to the nearest listed limit."""
    limits = facts.pv_limits or Range(-np.inf, np.inf)
    return limits.span / 2 if level is None else min(level - limits.low, limits.high - level)


def _largest_swing(facts: LoopFacts, level: float | None, wander: float) -> float:
    """0 if nothing tells."""
    if facts.pv_range is None:
        return max(USUAL_SWING * abs(level or 0.0), OVER_WANDER * wander)
    return float(np.clip(OVER_WANDER * wander, USUAL_SWING * facts.pv_range.span, LARGEST_SWING * facts.pv_range.span))


def _gain(seen: Conditions, rough: Estimate | None, hold: float) -> float:
    """How far PV moves in a hold for each unit of OP; 0 if nothing tells."""
    if rough:
        return abs(rough.model.gain) * (hold if rough.model.stability is Stability.INTEGRATING else 1)
    return USUAL_LOOP_GAIN / abs(seen.controller.kc) if seen.controller else 0.0


def _stop_at(level: float | None, reach: float) -> tuple[float, float] | None:
    return (level - reach, level + reach) if level is not None and np.isfinite(reach) else None
