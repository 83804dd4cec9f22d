"""The three tests that tell a sticking valve's standstills from those that healthy loops draw.

- After dead time PV goes on to replay OP's travel, taking as long over it. A valve that lets go does so at once.
- Under a wandering load PV only rounds a crest, and OP's travel is of any size. Behind a stuck valve PV shows nothing
  but its noise, and OP always has the same band to cross.
- A valve that is shut or wide open may do little for a long way.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ident.arrays import bin_means, moving_mean
from ident.health.results import Symptom, ValveEvidence, Weight
from ident.health.spans import longest, total
from ident.health.valve.standstill import BINS, STILL, Standstill, find_standstills
from ident.health.view import LoopView
from ident.text import number, readable_duration

ENDLESS = 3600.0  # seconds of error that no dead time explains; our judgement
END_OF_TRAVEL = 1 / 3  # of OP's range: a sound valve does something within this of either end; our judgement

# These were set by trial on simulated loops and on public records of sticking valves.
FLAT = 0.55  # PV's wander over its scatter; white noise gives 0.43 in the shortest standstill, and a crest 0.85
DEAD_STILL = 0.02  # PV's wander over the error, which passes for flat too
ALIKE = 1.35  # a ratio of OP's travels
MUCH_TRAVEL, NEARBY = 0.48, 8  # of all that OP does within this many of the standstill's lengths
AGAIN_AND_AGAIN = 4  # standstills, of which one that ends in a jump counts twice
SOONER = 4.5  # a standstill's length over the time in which PV answered another step
OTHER_PACE = 2.0  # a ratio of lengths
SLIP = 0.7  # of the error, that PV makes up when the valve lets go
SHARP = 12.0  # a slip over PV's wander before it; the flank of a rounded crest gives about 8
CLEAR_SLIP = 3.0  # times PV's scatter
CLEAR_STEP = 6.0  # times PV's scatter before it
REPLAYED = 0.5  # of what a dead time would have left for the second half
STEP_SCANS = 3  # in which a stepped set-point changes
PROVOKED = 0.5  # of the error came from the set-point
GLARING = 3.0  # an error of this many times PV's scatter is no by-product of following a drift
SLIGHT, WIDEST_BAND = 0.01, 0.08  # of PV's and of OP's range
LEAST_TRAVEL = 0.01  # of OP's range, for a valve to count as stuck
CREEP = 1.5  # a trend over PV's scatter
RESTING_BINS = 4  # sixteenths of the standstill's length
INCIDENTAL = 0.08  # of the time: how much of the pattern a restless load draws by chance


def suspect_standstills(view: LoopView) -> list[Standstill]:
    return [still for still in find_standstills(view) if not _is_at_end_of_travel(view, still)]


def ignored_step(view: LoopView, stills: Sequence[Standstill]) -> ValveEvidence | None:
    """The set-point is stepped, and PV stays put while OP travels. No load knows when the set-point moves."""
    ignored = [s for s in stills if _is_flat(s) and _began_at_step(view, s) and _is_no_dead_time(view, s)]
    if not ignored:
        return None
    plain = len(ignored) > 1 or _is_most_of_travel(view, ignored[0]) or _jumps(view, ignored[0])
    weight = Weight.PROOF if plain else Weight.SIGN
    return _evidence(view, Symptom.IGNORED_STEP, ignored, "after a set-point step, ", weight)


def repeated_band(view: LoopView, stills: Sequence[Standstill]) -> ValveEvidence | None:
    """OP crosses the same band one way and back again, and PV stays put both times."""
    plain = [s for s in stills if _jumps(view, s) or (_is_flat(s) and _is_most_of_travel(view, s))]
    paired = [still for still in plain if any(_is_way_back(view, still, other) for other in plain)]
    stepped = any(_began_at_step(view, still) for still in paired)
    if not (stepped or any(_slips(view, still) or _jumps(view, still) for still in paired)):
        return None
    repeats = len(paired) + sum(_jumps(view, still) for still in paired) >= AGAIN_AND_AGAIN
    often = sum(still.length for still in paired) >= INCIDENTAL * view.controlling.sum()
    weight = Weight.PROOF if stepped or (repeats and often) else Weight.SIGN
    return _evidence(view, Symptom.REPEATED_BAND, paired, "both up and down, ", weight)


def stuck(view: LoopView, stills: Sequence[Standstill]) -> ValveEvidence | None:
    """A glaring error stands for an hour, or until OP has reached its limit, and PV never answers."""
    if view.sp is None:
        return None
    glaring = [s for s in stills if abs(s.error) >= GLARING * max(s.scatter, view.noise) and not _creeps(view, s)]
    lasting = [s for s in glaring if _is_lasting(view, s) and not _is_replayed(view, s)]
    no_drift = [s for s in lasting if _began_at_step(view, s) or not _may_follow_a_drift(view, s)]
    proven = [s for s in glaring if s in no_drift or _winds_up_in_vain(view, s)]
    return _evidence(view, Symptom.STUCK, proven, "") if proven else None


def _evidence(
    view: LoopView, symptom: Symptom, stills: Sequence[Standstill], opening: str, weight: Weight = Weight.PROOF
) -> ValveEvidence:
    spans = [view.span(still.first, still.stop) for still in stills]
    widest = max(stills, key=lambda still: abs(still.travel))
    reason = (
        f"{opening}OP travelled {number(abs(widest.travel))} in {readable_duration(widest.length * view.record.period)}"
        f" while PV stayed put, {number(abs(widest.error))} off its {'mean' if view.sp is None else 'set-point'}"
    )
    if len(spans) > 1:
        reason += f" ({len(spans)} such standstills, {readable_duration(total(spans))} in all)"
    doubt = "" if weight is Weight.PROOF else "a restless load can draw that by chance"
    return ValveEvidence(symptom, longest(spans), abs(widest.travel), reason, weight, doubt)


def _is_flat(still: Standstill) -> bool:
    return still.wander < max(FLAT * still.scatter, DEAD_STILL * abs(still.error))


def _is_at_end_of_travel(view: LoopView, still: Standstill) -> bool:
    near = slice(max(0, still.first - still.length // 2), still.stop + still.length // 2)
    at_limit = view.low[near] | view.high[near] | view.record.stopped[near]
    return bool(at_limit.any() and abs(still.travel) < END_OF_TRAVEL * view.op_span)


def _began_at_step(view: LoopView, still: Standstill) -> bool:
    """The error came about because the set-point left PV, which lay at the same level before."""
    reach = max(STEP_SCANS, still.length // 4)
    before = slice(still.first - reach, still.first)
    if view.sp is None or still.first < reach or not 0 < view.setpoint_steps[before].sum() <= STEP_SCANS:
        return False
    earlier = slice(max(0, before.start - reach), still.first)
    stayed = abs(view.pv[earlier].mean() - still.level) < STILL * abs(still.error)
    return bool(stayed and (view.sp[still.first] - view.sp[max(0, before.start - 1)]) / still.error > PROVOKED)


def _is_no_dead_time(view: LoopView, still: Standstill) -> bool:
    """PV then slips at once, or it has answered another step in a fraction of the time."""
    return (_slips(view, still) and not _is_replayed(view, still)) or _quickest_answer(view) * SOONER < still.length


def _quickest_answer(view: LoopView) -> float:
    """The fewest scans in which PV went half of the way after a clear step of the set-point."""
    assert view.sp is not None
    quickest, steps = np.inf, np.flatnonzero(view.setpoint_steps & view.controlling)
    for at, stop in zip(steps, [*steps[1:], len(view.pv)], strict=True):
        size, rest = view.sp[at] - view.sp[at - 1], view.pv[max(0, at - 4 * BINS) : at]
        gone = np.flatnonzero((view.pv[at:stop] - rest[-BINS:].mean()) / size > 1 / 2)
        if len(gone) and abs(size) > CLEAR_STEP * max(view.noise, rest.std()):
            quickest = min(quickest, gone[0])
    return float(quickest)


def _aftermath(view: LoopView, still: Standstill, length: int) -> slice | None:
    """That many scans after the standstill, unless something else happens in them."""
    after = slice(still.stop, still.stop + length)
    undisturbed = after.stop <= len(view.pv) and view.closed[after].all() and not view.setpoint_steps[after].any()
    return after if undisturbed else None


def _slips(view: LoopView, still: Standstill) -> bool:
    """Whether PV then jumps most of the way to the set-point, in a fraction of the time that it stood still."""
    if (after := _aftermath(view, still, still.length // 3)) is None:
        return False
    gone = np.sign(still.error) * (moving_mean(view.pv[after], still.length // BINS) - still.level)
    return bool(gone.max() > max(SLIP * abs(still.error), CLEAR_SLIP * still.scatter, SHARP * still.wander))


def _jumps(view: LoopView, still: Standstill) -> bool:
    """Whether PV then leaps past the set-point and stays there, which no wandering or stepping load makes it do."""
    width = still.length // BINS
    if (after := _aftermath(view, still, 4 * width)) is None:
        return False
    gone = np.sign(still.error) * (bin_means(view.pv[after], width)[1:] - still.level)
    least = max(abs(still.error), CLEAR_SLIP * still.scatter, SHARP * still.wander)
    return bool(gone.min() > least and np.ptp(gone) < STILL * gone.min())


def _is_replayed(view: LoopView, still: Standstill) -> bool | None:
    """Whether PV goes on moving for as long as OP did, and so may simply be late. None if that cannot be seen."""
    if (after := _aftermath(view, still, still.length)) is None:
        return None
    gone = np.sign(still.error) * (bin_means(view.pv[after], still.length // BINS) - still.level)
    early = gone[len(gone) // 2]
    late = gone[len(gone) // 2 :].max() - early
    op = view.op[max(0, still.first - STEP_SCANS - 1) : still.stop]  # with the kick of a set-point step
    late_share = abs(still.travel) / 2 / np.ptp(op)
    return bool(late > REPLAYED * late_share * (max(early, 0) + late) and late > still.scatter)


def _is_most_of_travel(view: LoopView, still: Standstill) -> bool:
    """A load that moves OP much further than the band is restless enough to draw anything."""
    near = slice(max(0, still.first - NEARBY * still.length), still.stop + NEARBY * still.length)
    return bool(abs(still.travel) > MUCH_TRAVEL * np.ptp(view.op[near]))


def _is_way_back(view: LoopView, still: Standstill, other: Standstill) -> bool:
    """A band fixes how far OP travels before PV answers, whereas dead time fixes for how long."""
    longer, shorter = max(still.length, other.length), min(still.length, other.length)
    if not 1 / ALIKE < -still.travel / other.travel < ALIKE or abs(still.first - other.first) > NEARBY * longer:
        return False
    return longer > OTHER_PACE * shorter or any(_is_replayed(view, each) is False for each in (still, other))


def _is_lasting(view: LoopView, still: Standstill) -> bool:
    return still.length * view.record.period >= ENDLESS and abs(still.travel) >= LEAST_TRAVEL * view.op_span


def _creeps(view: LoopView, still: Standstill) -> bool:
    """Whether a trend towards the set-point is most of PV's scatter, as under a sluggish controller."""
    thirds = bin_means(view.pv[still.first : still.stop], still.length // 3)
    return bool(np.sign(still.error) * (thirds[2] - thirds[0]) > CREEP * still.scatter)


def _may_follow_a_drift(view: LoopView, still: Standstill) -> bool:
    """The load is restless anyway, PV later rests at its set-point, or it stays closer to it than by luck."""
    later = bin_means(view.error[still.stop :], still.length // (2 * BINS))
    rests = np.count_nonzero(np.abs(later) < STILL * abs(still.error)) >= RESTING_BINS
    slight = abs(still.error) < SLIGHT * (view.pv_span or abs(still.level + still.error))
    keeps_up = slight and abs(still.travel) > WIDEST_BAND * view.op_span
    return bool(rests or keeps_up or not _is_most_of_travel(view, still))


def _winds_up_in_vain(view: LoopView, still: Standstill) -> bool:
    """OP goes all the way to a limit, and PV does not answer even then."""
    after = _aftermath(view, still, max(still.length, int(ENDLESS / 4 / view.record.period)))
    if after is None or not (view.low[after] | view.high[after])[:BINS].any():
        return False
    return bool(np.abs(bin_means(view.pv[after], still.length // 4) - still.level).max() < STILL * abs(still.error))
