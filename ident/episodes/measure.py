"""Measure a window's data and each candidate for the gate, and cut out what identification needs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ident.arrays import filled
from ident.episodes.episode import IN_AUTOMATIC, TESTS, Episode, EpisodeCandidate, EpisodeKind, Measurements
from ident.episodes.history import liveliest_start
from ident.episodes.moves import excursion
from ident.episodes.setpoint import FEW_STEPS, setpoint_changes
from ident.loop import LoopFacts
from ident.signals.modes import controller_likeness
from ident.signals.record import Record

LEAD_IN_SHARE = 0.5  # of an episode's length: the rest before it that is kept
LEAST_LEAD_IN = 20  # scans
STARTING_SCANS = 4  # a move this soon after a start, or before a stop, is part of it
SHOWN_SCANS = 1500  # of a long stretch of set-point moves
NOISE_ONLY = 4.0  # PV whose smoothed range is within this many standard deviations of its noise did not move


def measure(record: Record, candidate: EpisodeCandidate, facts: LoopFacts, earliest: int, latest: int) -> Episode:
    """The episode's record reaches back to `earliest` and on to `latest` at most."""
    kind, first, stop = candidate.kind, int(candidate.first), int(candidate.stop)
    start, end = record.time_at(first), record.time_at(stop - 1)
    if kind not in TESTS:
        return Episode(kind, start, end, candidate.size, Measurements(kind), record.cut(first, first))

    lead_in = max(LEAST_LEAD_IN, int(LEAD_IN_SHARE * (stop - first)))
    begin, finish = (
        max(int(earliest), 0 if facts.chosen else first - lead_in, 0),
        _recovery_stop(record, candidate, latest),
    )
    begin += 1 + int(np.flatnonzero(record.stopped[begin : first - 1]).max(initial=-1))
    kept = record.cut(begin, finish)
    live = np.where(kept.frozen | kept.spikes, np.nan, kept.pv)
    kept = replace(
        kept,
        pv=live,
        op=kept.op.copy() if kept.position is None else kept.position,
        pv_stored=kept.pv_stored & np.isfinite(live),
    )

    during = slice(first, stop)
    transient = slice(first, min(stop, candidate.transient_stop or stop))
    missing = ~record.good[during]
    response = excursion(live[max(first - begin - 5, 0) : stop - begin])
    noise = max(record.noise, 1e-6 * response, 1e-300)
    blind = missing.mean() + record.frozen[during].mean() > 1 / 2
    moved = 100 * float(np.ptp(filled(record.op[first - 1 : stop]))) / record.op_span
    trims = kind is EpisodeKind.SETPOINT_MOVES  # their response may show only when many are added up
    driven = kind in (EpisodeKind.RAMP, EpisodeKind.SEQUENCE) and np.mean(np.diff(record.op[during]) != 0) > 1 / 2
    measurements = Measurements(
        kind=kind,
        signal_to_noise=None if blind or trims else response / noise,
        move_percent=moved if facts.op_range and kind not in IN_AUTOMATIC else None,
        shut_move_percent=moved * _stops_or_starts(record, candidate),
        unanswered_move_percent=None if blind or trims else moved * (response <= NOISE_ONLY * noise),
        gap_share=float(max(missing.mean(), missing[: transient.stop - first].mean())),
        frozen_share=float(max(record.frozen[during].mean(), record.frozen[transient].mean())),
        saturated_share=float(record.saturated[during].mean()) if kind is EpisodeKind.SETPOINT_STEP else None,
        automatic_share=float(record.automatic[during].mean()) if kind is EpisodeKind.SETPOINT_STEP else None,
        feedback_share=controller_likeness(record.pv[during], record.op[during]) if driven else None,
        response_samples=stop - first,
        rest_samples=first - begin,
        drift_before=excursion(live[: first - begin]) / max(response, noise),
        transient_samples=int(record.pv_stored[transient].sum()),
        settled=candidate.transient_stop is not None,
    )
    if (
        kind in IN_AUTOMATIC
        and candidate.transient_stop is None
        and len(kept) > 2 * SHOWN_SCANS
        and kept.sp is not None
    ):
        shown = liveliest_start(setpoint_changes(kept) ** 2, SHOWN_SCANS)
        kept = kept.cut(shown, shown + SHOWN_SCANS) if np.count_nonzero(setpoint_changes(kept)) > FEW_STEPS else kept
    return Episode(kind, start, end, candidate.size, measurements, kept)


def _recovery_stop(record: Record, candidate: EpisodeCandidate, latest: int) -> int:
    """The controller's recovery after a test in manual is also a response to the test, and so worth keeping."""
    stop = candidate.stop
    resumes = stop < len(record) and record.automatic[stop : stop + max(2, (stop - candidate.first) // 6)].any()
    if candidate.kind in IN_AUTOMATIC or not resumes:
        return stop
    return min(latest, stop + max(stop - candidate.first, 20))


def _stops_or_starts(record: Record, candidate: EpisodeCandidate) -> bool:
    """Whether the equipment is stopped just before the first move or just after it, or at the end of a test by hand."""
    around = record.stopped[max(candidate.first - STARTING_SCANS, 0) : candidate.first + STARTING_SCANS]
    return bool(around.any() or (candidate.kind not in IN_AUTOMATIC and record.stopped[candidate.stop - 1]))


@dataclass(frozen=True)
class DataQuality:
    """What the suite on a loop's data judges. None means that there is nothing to measure."""

    good_samples: int  # scans with a good value of both PV and OP
    pv_values: int | None = None  # different values that PV takes
    pv_op_likeness: float | None = None  # the share of PV's changes at which OP has the very same value


def measure_data(record: Record | None) -> DataQuality:
    if record is None:
        return DataQuality(0)
    good = record.good
    if not good.any():
        return DataQuality(0)
    pv, op = record.pv[good], record.op[good]
    changed = np.diff(pv) != 0
    likeness = float(np.mean((pv == op)[1:][changed])) if changed.any() else None
    return DataQuality(int(good.sum()), len(np.unique(pv)), likeness)
