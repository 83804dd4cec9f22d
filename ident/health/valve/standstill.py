"""OP travels while PV stays put, off its set-point: the horizontal strokes of the PV-OP plot.

The pattern is Kano, Maruta, Kugemoto and Shimizu's ("Practical model and detection algorithm for valve stiction").
Two healthy things draw it too, and each has its test:

- Dead time. Then PV goes on to replay OP's travel, taking as long over it; a valve that lets go does so at once.
- A drifting load that the controller keeps up with. Then the error comes and goes by itself; with a stuck valve
  it comes from the set-point or from an overshooting slip, or is never removed at all.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ident.arrays import Floats, Ints, bin_means, moving_mean, runs
from ident.health.results import Symptom, ValveEvidence
from ident.health.spans import Span, clip, longest, total
from ident.health.view import LoopView
from ident.text import number, readable_duration

BINS = 8  # in the window that looks for a standstill, at each time scale
LEAST_TRAVEL = 0.005  # of OP's range; a good valve follows less than this
STILL = 0.25  # PV's scatter from bin to bin, over the error
MOST_STANDSTILLS = 12
GLARING = 3.0  # an error of this many times PV's scatter is no by-product of following a drift
SHARP = 5.0  # a slip over PV's wander before it; the flank of a rounded crest gives about 3
INCIDENTAL, LONE = 0.02, 0.05  # of the time: how much of the pattern a restless load draws by chance, and in one piece
SLIGHT, WIDEST_BAND = 0.01, 0.08  # of PV's and of OP's range
ENDLESS = 3600.0  # seconds of glaring error that no dead time explains

# These were set by trial on simulated loops and on public records of sticking valves.
LEAST_ERROR = 0.5  # times PV's noise
ONE_WAY = 0.9  # OP's net travel over its path
LEAST_STEPS = 2.5  # OP's travel over its largest step
SAME_SIDE = 0.2  # of the error is left while a standstill lasts
SEED_KEPT = 0.75  # of a seed must lie in the standstill grown from it
EARLY, LATE = 0.1, 0.9  # of OP's travel, done by half time
SLIP = 0.7  # of the error
OVERSHOOT = 1.3  # of the error
REPLAYED = 0.5  # of what a dead time would have left for the second half
CLEAR_SLIP = 3  # times PV's scatter
STEP_SCANS = 3  # in which a stepped set-point changes
PROVOKED = 0.5  # of the error came from the set-point
LONGEST_RETURN, SHORTEST_RETURN = -2.5, -0.4  # over the way out
CREEP = 1.5  # a trend over PV's scatter
OTHER_PACE, MOST_PACE = 2, 10  # ratios of length
MUCH_TRAVEL = 0.3  # of all that OP does nearby
RESTING_BINS = 4  # sixteenths of the standstill's length


@dataclass(frozen=True)
class _Standstill:
    """Positions are samples."""

    first: int
    stop: int
    level: float  # of PV
    error: float
    travel: float  # of OP, signed
    scatter: float  # of PV

    @property
    def length(self) -> int:
        return self.stop - self.first


def find_standstills(view: LoopView, window: Span) -> ValveEvidence | None:
    """The evidence of the standstills that reach into `window`. Without a set-point, PV's mean stands in."""
    error = view.error
    found = _search(view, error)
    proven = [still for still in found if _blames_valve(view, error, still, found)]
    provoked = any(_began_at_setpoint_move(view, still) or _winds_up_in_vain(view, still) for still in proven)
    by_chance = INCIDENTAL if len(proven) > 1 or any(_is_lasting(view, still) for still in proven) else LONE
    if not provoked and sum(still.length for still in proven) < by_chance * view.controlling.sum():
        proven = []
    doubtful = [
        still for still in found if view.sp is not None and _is_lasting(view, still) and not _is_replayed(view, still)
    ]
    for stills, decided in ((proven, True), (doubtful, False)):
        spans = [Span(view.record.time_at(s.first), view.record.time_at(s.stop)) for s in stills]
        if spans := list(clip(spans, window)):
            widest = max(stills, key=lambda still: abs(still.travel))
            reason = (
                f"OP travelled {number(abs(widest.travel))} in {readable_duration(widest.length * view.record.period)} "
                f"while PV stayed put, {number(abs(widest.error))} off its {'mean' if view.sp is None else 'set-point'}"
            )
            if len(spans) > 1:
                reason += f" ({len(spans)} such standstills, {readable_duration(total(spans))} in all)"
            if not decided:
                reason += ", but a steadily drifting load would look the same"
            band = float(np.percentile([abs(still.travel) for still in stills], 75))
            return ValveEvidence(Symptom.STANDSTILL, longest(spans), band, reason, decided)
    return None


def _search(view: LoopView, error: Floats) -> list[_Standstill]:
    """Seeds from every time scale, the longest first, each grown to its full extent."""
    controlling = view.controlling
    signals, size, seeds = [view.pv, view.op, error, controlling.astype(float)], 1, []
    while len(signals[0]) >= 2 * BINS:
        signals, size = [bin_means(signal, 2) for signal in signals], 2 * size
        seeds.append((size, _seeds(view, *signals)))
    found: list[_Standstill] = []
    free = controlling.copy()
    for size, starts in reversed(seeds):
        for first in starts[:: len(starts) // 20 + 1] * size:
            stop = first + BINS * size
            if len(found) < MOST_STANDSTILLS and free[first:stop].all() and (still := _grow(view, error, first, stop)):
                free[still.first : still.stop] = False
                found.append(still)
    return found


def _seeds(view: LoopView, pv: Floats, op: Floats, error: Floats, controlling: Floats) -> Ints:
    travel = np.abs(op[BINS - 1 :] - op[: 1 - BINS])
    starts = np.flatnonzero(travel >= LEAST_TRAVEL * view.op_span)
    # A first sift on the window's two ends, which is cheap.
    starts = starts[np.abs(pv[starts + BINS - 1] - pv[starts]) < np.abs(error[starts + BINS // 2])]
    if not len(starts):
        return starts
    windows = starts[:, None] + np.arange(BINS)
    pvs, ops, errors, valid = pv[windows], op[windows], error[windows], controlling[windows]
    standing = np.abs(errors.mean(axis=1))
    half = BINS // 2
    steps = np.abs(np.diff(ops))
    fits = (
        (valid.min(axis=1) == 1)
        & (standing > LEAST_ERROR * view.noise)
        & (pvs.std(axis=1) < STILL * standing)
        & (np.abs(pvs[:, half:].mean(axis=1) - pvs[:, :half].mean(axis=1)) < STILL * standing)
        & (travel[starts] > ONE_WAY * steps.sum(axis=1))  # one way ...
        & (travel[starts] > LEAST_STEPS * steps.max(axis=1))  # ... and not in one kick
    )
    return starts[fits]


def _grow(view: LoopView, error: Floats, first: int, stop: int) -> _Standstill | None:
    """The stretch round a seed in which PV keeps its level, to within its noise or a small part of its moves."""
    length = stop - first
    level, standing = float(np.median(view.pv[first:stop])), float(error[first:stop].mean())
    around = slice(max(0, first - 4 * length), stop + 4 * length)
    width = max(4, length // BINS)
    calm = moving_mean(view.pv[around], width) - level
    noise = float(np.diff(bin_means(view.pv[first:stop], width), 2).std() / np.sqrt(6))
    tolerance = min(max(3.5 * noise, 0.1 * abs(standing), 0.06 * np.ptp(calm)), 0.8 * abs(standing))
    same_side = (error[around] + view.pv[around] - level) / standing > SAME_SIDE
    stays = runs((np.abs(calm) <= tolerance) & same_side & view.controlling[around]) + around.start
    common = np.minimum(stays[:, 1], stop) - np.maximum(stays[:, 0], first)
    if common.max(initial=0) < SEED_KEPT * length:
        return None
    first, stop = stays[np.argmax(common)].tolist()
    op = view.op[first:stop]
    ends = max(1, len(op) // 16)
    travel = float(op[-ends:].mean() - op[:ends].mean())
    if not EARLY * abs(travel) < abs(np.median(op) - op[:ends].mean()) < LATE * abs(travel):
        return None  # OP stood still as well, for most of the time
    return _Standstill(first, stop, level, float(error[first:stop].mean()), travel, float(view.pv[first:stop].std()))


def _blames_valve(view: LoopView, error: Floats, still: _Standstill, others: list[_Standstill]) -> bool:
    if abs(still.travel) < LEAST_TRAVEL * view.op_span or still.length < 2 * BINS or _is_replayed(view, still):
        return False
    slip, provoked = _slip(view, still), _began_at_setpoint_move(view, still)
    if slip > SLIP and provoked:
        return True
    if slip > OVERSHOOT and any(_is_answered_by(view, still, other) for other in others):  # it overshoots the set-point
        return True
    if _winds_up_in_vain(view, still):
        return True
    if any(_crosses_same_band(view, still, other) and _began_at_setpoint_move(view, other) for other in others):
        return True
    if any(_is_answered_by(view, still, other) and _turns_with_setpoint(view, still, other) for other in others):
        return True
    if view.sp is None or abs(still.error) < GLARING * max(still.scatter, view.noise):
        return False
    slight = abs(still.error) < SLIGHT * (view.pv_span or abs(still.level + still.error))
    keeps_up = slight and abs(still.travel) > WIDEST_BAND * view.op_span  # PV would not stay so close by luck
    return _is_lasting(view, still) and (provoked or not (keeps_up or _fades(error, still)))


def _is_lasting(view: LoopView, still: _Standstill) -> bool:
    long = still.length * view.record.period >= ENDLESS and still.length >= 2 * BINS
    return long and abs(still.travel) >= 2 * LEAST_TRAVEL * view.op_span and not _creeps(view, still)


def _aftermath(view: LoopView, still: _Standstill) -> tuple[float, float] | None:
    """PV's move towards the set-point in the next half of the standstill's length, and in the half after that."""
    after = slice(still.stop, still.stop + still.length)
    if after.stop > len(view.pv) or not view.closed[after].all():
        return None
    gone = np.sign(still.error) * (bin_means(view.pv[after], max(1, still.length // BINS)) - still.level)
    half = len(gone) // 2
    return float(gone[half]), float(gone[half:].max() - gone[half])


def _is_replayed(view: LoopView, still: _Standstill) -> bool:
    """Whether PV goes on moving for as long as OP did, and so may simply be late."""
    aftermath = _aftermath(view, still)
    if aftermath is None:
        return False
    early, late = aftermath
    op = view.op[max(0, still.first - 3) : still.stop]  # with the kick of a set-point step
    late_share = abs(still.travel) / 2 / np.ptp(op)
    return bool(late > REPLAYED * late_share * (max(early, 0) + late) and late > still.scatter)


def _slip(view: LoopView, still: _Standstill) -> float:
    """How far PV then jumps, over the error, in a fraction of the time that it stood still; 0 if it does not."""
    after = slice(still.stop, still.stop + still.length // 3)
    if after.stop > len(view.pv) or not view.closed[after].all():
        return 0.0
    gone = np.sign(still.error) * (moving_mean(view.pv[after], max(1, still.length // BINS)) - still.level)
    wander = np.ptp(bin_means(view.pv[still.first : still.stop], still.length // 4))
    return float(gone.max() / abs(still.error)) if gone.max() > max(CLEAR_SLIP * still.scatter, SHARP * wander) else 0.0


def _winds_up_in_vain(view: LoopView, still: _Standstill) -> bool:
    """OP goes all the way to a limit, and PV does not answer even then."""
    after = slice(still.stop, still.stop + max(still.length, int(ENDLESS / 4 / view.record.period)))
    if view.sp is None or after.stop > len(view.pv) or abs(still.travel) < WIDEST_BAND * view.op_span:
        return False
    unmoved = np.abs(bin_means(view.pv[after], still.length // 4) - still.level).max() < STILL * abs(still.error)
    return bool(unmoved and (view.low[after] | view.high[after])[:BINS].any())


def _began_at_setpoint_move(view: LoopView, still: _Standstill) -> bool:
    """The error came about because the set-point left PV, which lay at the same level before."""
    reach = max(3, still.length // 4)
    if view.sp is None or view.setpoint_moves or still.first < reach:
        return False
    before = slice(still.first - reach, still.first)
    moved = view.sp[still.first : still.stop].mean() - view.sp[before.start]
    stayed = abs(view.pv[before].mean() - still.level) < STILL * abs(still.error)
    stepped = np.count_nonzero(np.diff(view.sp[before.start : still.first + 2 * reach])) <= STEP_SCANS
    return bool(moved / still.error > PROVOKED and stayed and stepped)


def _is_answered_by(view: LoopView, still: _Standstill, other: _Standstill) -> bool:
    """The slip overshoots, and OP travels back through the same band."""
    follows = 0 <= other.first - still.stop < max(still.length, other.length) / 2
    returns = other.error * still.error < 0 and LONGEST_RETURN < other.travel / still.travel < SHORTEST_RETURN
    if view.sp is None and not _is_most_of_travel(view, still, other):
        return False  # PV may be resting at two set-points
    return follows and returns and other.length >= 2 * BINS and not _is_replayed(view, other)


def _turns_with_setpoint(view: LoopView, still: _Standstill, other: _Standstill) -> bool:
    """No drifting load knows when the set-point is moved."""
    if view.sp is None or view.setpoint_moves:
        return False
    moved = abs(view.sp[other.first] - view.sp[still.stop - 1]) > abs(still.error)
    return bool(moved) and not _creeps(view, still) and _is_most_of_travel(view, still, other)


def _creeps(view: LoopView, still: _Standstill) -> bool:
    """Whether a trend towards the set-point is most of PV's scatter, as under a sluggish controller."""
    thirds = bin_means(view.pv[still.first : still.stop], still.length // 3)
    return bool(np.sign(still.error) * (thirds[2] - thirds[0]) > CREEP * still.scatter)


def _crosses_same_band(view: LoopView, still: _Standstill, other: _Standstill) -> bool:
    """A band fixes how far OP travels before PV answers, whereas dead time fixes for how long."""
    return OTHER_PACE < still.length / other.length < MOST_PACE and _is_most_of_travel(view, still, other)


def _is_most_of_travel(view: LoopView, still: _Standstill, other: _Standstill) -> bool:
    both = slice(max(0, min(still.first, other.first) - still.length), max(still.stop, other.stop) + still.length)
    return bool(min(abs(still.travel), abs(other.travel)) > MUCH_TRAVEL * np.ptp(view.op[both]))


def _fades(error: Floats, still: _Standstill) -> bool:
    """Whether PV later rests at the set-point for a quarter of that time, as it does when a drift ends."""
    later = bin_means(error[still.stop :], max(1, still.length // 16))
    return bool(np.count_nonzero(np.abs(later) < STILL * abs(still.error)) >= RESTING_BINS)
