"""Averaging control of a surge vessel: use the room that the level has, for the upsets that it meets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ident.estimate import Note
from ident.loop import LoopFacts, Range
from ident.model import Model, Pid, Stability
from ident.text import number
from ident.tuning.advice import CLOSE_ENOUGH, replayed
from ident.tuning.design import NoSafeSettings
from ident.tuning.forms import as_typed
from ident.tuning.replay import Replay
from ident.tuning.results import Advice, Candidate, Level, Promise
from ident.tuning.rules import averaging_level

AVERAGING = "averaging_level"  # the rule that results name for such settings
# These are our judgement.
ROOM_USED = {Level.CAUTIOUS: 0.8, Level.NORMAL: 0.6, Level.FAST: 0.4}  # of the way from the set-point to a limit
ASSUMED_UPSET = 0.25  # of the OP range: the flow step to absorb, where no history shows the real ones
LEAST_HOURS = 48.0  # of history, to show the real ones
RARER_UPSET = 3.0  # times the worst of that history is allowed for, since a week does not hold a year's worst
LEAST_UPSET = 0.05  # of the OP range is allowed for, however quiet the history
UPSETS = np.geomspace(LEAST_UPSET, 1, 18)  # the sizes that settings are tried for


@dataclass(frozen=True)
class Surge:
    pids: dict[Level, Pid]
    room: float  # from the set-point to the nearer limit, in PV units
    replay: Replay | None  # if the upsets were judged from it

    def worst_swing(self, pid: Pid) -> float:
        assert self.replay
        return max(self.replay.swing(pid))


def averaging_levels(model: Model, facts: LoopFacts, op_span: float, replay: Replay | None) -> Surge | None:
    """None unless the loop is a surge vessel."""
    if not facts.surge or model.stability is Stability.UNSTABLE or len(model.den) < 2:
        return None
    surge = Surge({}, _room(facts, replay), replay if replay and replay.hours >= LEAST_HOURS else None)
    for level, share in ROOM_USED.items():
        swing = share * surge.room
        for upset in UPSETS if surge.replay else [ASSUMED_UPSET]:
            surge.pids[level] = pid = as_typed(averaging_level(model, upset=upset * op_span, swing=swing), facts)
            if surge.replay and RARER_UPSET * surge.worst_swing(pid) <= swing:
                break
    return surge


def _room(facts: LoopFacts, replay: Replay | None) -> float:
    ranges = [each for each in (facts.pv_range, facts.pv_limits) if each] or [Range(-np.inf, np.inf)]
    low, high = max(each.low for each in ranges), min(each.high for each in ranges)
    if not np.isfinite(high - low):
        raise NoSafeSettings("A surge vessel is tuned by how far its level may swing: list pv_min and pv_max.")
    setpoint = float(np.median(replay.history.sp[replay.history.controlling])) if replay else (low + high) / 2
    if not low < setpoint < high:
        raise NoSafeSettings(f"The set-point, {number(setpoint, 3)}, is not between the listed limits. Check them.")
    return min(setpoint - low, high - setpoint)


def advise_surge(
    surge: Surge, running: Candidate, goals: Sequence[Candidate], promise: Promise | None
) -> tuple[Advice, str]:
    """A surge vessel is judged by its swing, not by its error: tight control passes every upset downstream."""
    gain, gains = abs(running.pid.kc), [abs(candidate.pid.kc) for candidate in goals]
    outcome = f" {replayed(promise)}" if promise else ""
    if gain > CLOSE_ENOUGH * max(gains):
        return (
            Advice.RETUNE,
            f"Retune: the running gain holds the level tightly, and so passes upsets downstream.{outcome}",
        )
    # Only a level that has been seen to swing far is tightened on the evidence of its history.
    tight_enough = surge.replay and surge.worst_swing(running.pid) <= ROOM_USED[Level.CAUTIOUS] * surge.room
    if gain < min(gains) / CLOSE_ENOUGH and not tight_enough:
        return Advice.RETUNE, f"Retune: with the running gain a large upset could fill or empty the vessel.{outcome}"
    return Advice.LEAVE_IT, "Leave it: the running settings let the vessel absorb upsets."


def swing_note(surge: Surge, new: Candidate, op_span: float) -> Note:
    if surge.replay:
        now, then = (surge.worst_swing(pid) / surge.room for pid in (surge.replay.running, new.pid))
        message = (
            f"The worst upset of the last {surge.replay.hours:.0f} h took the level {now:.0%} of the way to its "
            f"limit, and would take it {then:.0%} with the new settings."
        )
    else:
        swing = (new.proof.load_peak or 0.0) * ASSUMED_UPSET * op_span / surge.room
        message = (
            f"A flow step of {ASSUMED_UPSET:.0%} of the OP range takes the level {swing:.0%} of the way to its limit. "
            f"That size is assumed, since it takes {LEAST_HOURS:.0f} h under known settings to show the real upsets."
        )
    return Note("surge_swing", message)
