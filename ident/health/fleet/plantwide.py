"""Loops that oscillate together, and the likeliest source among them.

Loops that share a cause keep in step, whereas loops that merely have similar periods drift apart. The source is
sought as in Thornhill, "Finding the source of nonlinearity in a process with plant-wide oscillation" (2005): a plant
filters a wave as it spreads, so its harmonics are strongest where it is made.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ident.arrays import Complexes, Mask
from ident.health.findings.oscillation import SAME_PERIOD, STEADY
from ident.health.results import PHASE_TICK, Member, Oscillation, WaveShape
from ident.health.spans import Span, merge, overlap, total
from ident.text import readable_duration

CLOSE_PERIOD = 0.08  # relative; only loops this close are compared
IN_STEP, FIRMLY_IN_STEP = 0.75, 0.9  # the mean resultant of the phase differences, within an area and across areas
LEAST_TICKS = 6  # with fewer, phases prove nothing and the periods must agree to a quarter of CLOSE_PERIOD
CHANCE = 0.15  # that two unrelated steady cycles keep in step, times the number of cycles watched
CLEAR_LEAD = 1.5  # the ratio by which a source must stand out
HEAD_START = 2.0  # cycles

# These were set by trial on simulated loops.
CLOSER = 4  # without phases, the periods must agree this much more closely
SAME_TIME = 0.5  # of a track's time
RARE_COINCIDENCE = 0.1  # pairs in the whole fleet
PLAIN_CYCLE = 0.6  # of the error's variance


@dataclass(frozen=True)
class SharedOscillation:
    """Loops that cycle at one period at the same time."""

    period: float
    span: Span
    loops: tuple[str, ...]  # the likeliest source first
    source: str | None  # None where the data does not single one out
    evidence: str
    certain: bool = False  # the source has a fault that makes such a cycle; otherwise it is only nearest the cause


@dataclass(frozen=True, eq=False)
class _Track:
    """One loop's cycling at one period."""

    member: Member
    pieces: tuple[Oscillation, ...]  # the longest first
    spans: tuple[Span, ...]

    @property
    def main(self) -> Oscillation:
        return self.pieces[0]

    def has(self, code: str) -> bool:
        return any(f.code == code and overlap(f.spans, self.spans) for f in self.member.health.findings)


def find_shared_oscillations(members: Sequence[Member]) -> tuple[SharedOscillation, ...]:
    """The largest group first."""
    tracks = sorted((track for member in members for track in _tracks(member)), key=lambda t: -total(t.spans))
    groups = [_describe(group) for group in _groups(tracks)]
    return tuple(sorted(groups, key=lambda group: (-len(group.loops), group.loops)))


def _tracks(member: Member) -> Iterator[_Track]:
    left = sorted(member.health.oscillations, key=lambda o: -o.span.duration)
    while left:
        period = left[0].period
        alike = [1 / SAME_PERIOD < o.period / period < SAME_PERIOD for o in left]
        pieces = tuple(o for o, taken in zip(left, alike, strict=True) if taken)
        left = [o for o, taken in zip(left, alike, strict=True) if not taken]
        yield _Track(member, pieces, merge(o.span for o in pieces))


def _phasors(tracks: Sequence[_Track]) -> Complexes:
    """A row for each track and a column for each tick: a unit vector at the cycle's phase, or zero."""
    pieces = [(row, o) for row, track in enumerate(tracks) for o in track.pieces]
    ticks = [int(np.ceil(o.span.start / PHASE_TICK)) + np.arange(len(o.phases)) for _, o in pieces]
    columns = np.unique(np.concatenate(ticks))
    phasors = np.zeros((len(tracks), len(columns)), complex)
    for (row, piece), at in zip(pieces, ticks, strict=True):
        phasors[row, np.searchsorted(columns, at)] = np.exp(2j * np.pi * np.array(piece.phases))
    return phasors


def _groups(tracks: Sequence[_Track]) -> Iterator[list[_Track]]:
    """Each track in turn, the longest first, gathers the free ones that keep in step with it."""
    if len(tracks) < 2:
        return
    phasors = _phasors(tracks)
    present = phasors != 0
    periods = np.array(
        [np.average([o.period for o in t.pieces], weights=[o.span.duration for o in t.pieces]) for t in tracks]
    )
    areas = np.array([track.member.area for track in tracks])
    free = np.ones(len(tracks), bool)
    for i, leader in enumerate(tracks):
        if not free[i]:
            continue
        free[i] = False
        apart = np.abs(periods / periods[i] - 1)
        near = np.flatnonzero(free & (apart < CLOSE_PERIOD))
        common = (present[near] & present[i]).sum(axis=1)
        in_step = np.abs(phasors[near] @ phasors[i].conj()) / np.maximum(common, 1)
        within = np.where(common >= LEAST_TICKS, in_step >= IN_STEP, apart[near] < CLOSE_PERIOD / CLOSER)
        across = (in_step >= FIRMLY_IN_STEP) & (common >= 2 * LEAST_TICKS)
        if across.any():
            across &= _is_no_coincidence(phasors[i], common * PHASE_TICK / periods[i], len(tracks))
        joined = [
            j
            for j in near[np.where(areas[near] == areas[i], within, across)]
            if overlap(tracks[j].spans, leader.spans) >= SAME_TIME * total(tracks[j].spans)
        ]
        if joined:
            free[joined] = False
            yield [leader, *(tracks[j] for j in joined)]


def _is_no_coincidence(phasors: Complexes, cycles: np.ndarray, tracks: int) -> Mask:
    """A large fleet holds unrelated clockwork cycles of one period. A period that wanders is a signature."""
    clockwork = np.abs(np.fft.fft(phasors, 4 * len(phasors))).max() / np.count_nonzero(phasors)
    expected_by_chance = tracks * (tracks - 1) / 2 * CHANCE / np.maximum(cycles, 1)
    return np.asarray((clockwork < IN_STEP) | (expected_by_chance < RARE_COINCIDENCE))


def _describe(group: list[_Track]) -> SharedOscillation:
    period = float(np.median([track.main.period for track in group]))
    source, why, certain = _find_source(group, period)
    name = source.member.name if source else None
    names = sorted((track.member.name for track in group), key=lambda other: (other != name, other))
    span = Span(min(track.spans[0].start for track in group), max(track.spans[-1].end for track in group))
    evidence = f"{len(group)} loops cycle together every {readable_duration(period)}. "
    evidence += f"The likeliest source is {name}: {why}." if source else f"No source stands out: {why}."
    return SharedOscillation(period, span, tuple(names), name, evidence, certain)


def _find_source(group: list[_Track], period: float) -> tuple[_Track | None, str, bool]:
    """The source, the reason, and whether it has a fault that makes such a cycle."""
    sticking = [track for track in group if track.has("stiction")]
    own = [track for track in group if not track.main.in_setpoint]
    ringing = [track for track in own if track.has("aggressive_tuning")]
    suspects = sticking or ringing or own or group
    faulty = bool(sticking or ringing)
    fault = "its valve sticks; " if sticking else "its settings ring on its model; " if ringing else ""
    if len(suspects) == 1:
        others = "the others show no such fault" if faulty else "the others only follow their set-points"
        return suspects[0], fault + others, faulty
    first, second = sorted(suspects, key=lambda track: track.spans[0].start)[:2]
    lead = second.spans[0].start - first.spans[0].start
    if lead > HEAD_START * period and all(
        t.main.share > PLAIN_CYCLE for t in suspects
    ):  # a faint cycle is noticed late
        return first, f"{fault}it began {readable_duration(lead)} before any other", faulty
    ranged = all(track.main.pv_amplitude_pct is not None for track in suspects)

    def size(track: _Track) -> float:
        return (track.main.pv_amplitude_pct or 0.0) if ranged else track.main.share

    cornered = sticking or any(track.main.shape is not WaveShape.SMOOTH for track in suspects)
    if cornered and (best := _clear_leader(suspects, lambda track: size(track) * track.main.distortion)):
        return best, f"{fault}its harmonics are the strongest, and those fade as they spread", faulty
    if best := _clear_leader(suspects, size):
        hint = ", and it swells and fades like a resonance" if best.main.steadiness < STEADY else ""
        return best, f"{fault}its cycle is the largest for its range{hint}", faulty
    unstable = [track.member.name for track in group if track.member.health.unstable]
    if len(unstable) == len(group):
        return None, "look for a load that they share, and keep them in automatic: their processes are unstable", False
    but = f", but never {', '.join(unstable)} (an unstable process)" if unstable else ""
    return None, f"put the loops in manual one at a time{but}, and see which of them stops it", False


def _clear_leader(tracks: Sequence[_Track], score: Callable[[_Track], float]) -> _Track | None:
    best, second = sorted(tracks, key=score, reverse=True)[:2]
    return best if score(best) > CLEAR_LEAD * score(second) else None
