"""Measure a window's data and each candidate for the gate, and cut out what identification needs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ident.arrays import Floats, filled
from ident.episodes.episode import TESTS, Episode, EpisodeCandidate, EpisodeKind, Measurements
from ident.episodes.moves import excursion
from ident.loop import LoopFacts
from ident.signals.record import Record

LEAD_IN_SHARE = 0.5  # of an episode's length: the rest before it that is kept
NOISE_ONLY = 4.0  # PV whose smoothed range is within this many standard deviations of its noise did not move


def measure(record: Record, candidate: EpisodeCandidate, facts: LoopFacts, earliest: int, latest: int) -> Episode:
    """The episode's record reaches back to `earliest` and on to `latest` at most."""
    kind, first, stop = candidate.kind, int(candidate.first), int(candidate.stop)
    start, end = record.time_at(first), record.time_at(stop - 1)
    if kind not in TESTS:
        return Episode(kind, start, end, candidate.size, Measurements(kind), record.cut(first, first))

    begin = max(int(earliest), first - max(20, int(LEAD_IN_SHARE * (stop - first))))
    finish = _recovery_stop(record, candidate, latest)
    kept = record.cut(begin, finish)
    live = np.where(kept.frozen | kept.spikes, np.nan, kept.pv)
    kept = replace(kept, pv=live, op=kept.op.copy(), pv_stored=kept.pv_stored & np.isfinite(live))

    during = slice(first, stop)
    transient = slice(first, min(stop, candidate.transient_stop or stop))
    missing = ~record.good[during]
    response = excursion(live[max(first - begin - 5, 0) : stop - begin])
    noise = max(record.noise, 1e-6 * response, 1e-300)
    blind = missing.mean() + record.frozen[during].mean() > 0.5
    moved = 100 * float(np.ptp(filled(record.op[first - 1 : stop]))) / record.op_span
    measurements = Measurements(
        kind=kind,
        signal_to_noise=None if blind else response / noise,
        move_percent=moved if facts.op_range and kind is not EpisodeKind.SETPOINT_STEP else None,
        shut_move_percent=moved * _shuts_or_reopens(record, candidate),
        unanswered_move_percent=None if blind else moved * (response <= NOISE_ONLY * noise),
        gap_share=float(max(missing.mean(), missing[: transient.stop - first].mean())),
        frozen_share=float(max(record.frozen[during].mean(), record.frozen[transient].mean())),
        saturated_share=float(record.saturated[during].mean()) if kind is EpisodeKind.SETPOINT_STEP else None,
        automatic_share=float(record.automatic[during].mean()) if kind is EpisodeKind.SETPOINT_STEP else None,
        feedback_share=_turning_share(record.op[during]) if kind is EpisodeKind.RAMP else None,
        response_samples=stop - first,
        rest_samples=first - begin,
        drift_before=excursion(live[: first - begin]) / max(response, noise),
        transient_samples=int(record.pv_stored[transient].sum()),
        settled=candidate.transient_stop is not None,
    )
    return Episode(kind, start, end, candidate.size, measurements, kept)


def _recovery_stop(record: Record, candidate: EpisodeCandidate, latest: int) -> int:
    """The controller's recovery after a test in manual is also a response to the test, and so worth keeping."""
    stop = candidate.stop
    resumes = stop < len(record) and record.automatic[stop : stop + max(2, (stop - candidate.first) // 6)].any()
    if candidate.kind is EpisodeKind.SETPOINT_STEP or not resumes:
        return stop
    return min(latest, stop + max(stop - candidate.first, 20))


def _shuts_or_reopens(record: Record, candidate: EpisodeCandidate) -> bool:
    """Whether OP ends or begins at its lower limit, in a loop that otherwise runs in automatic."""
    if candidate.kind in (EpisodeKind.RELAY, EpisodeKind.SETPOINT_STEP) or not record.automatic.any():
        return False
    shut = record.at_low[[candidate.first - 1, candidate.stop - 1]]
    return bool(shut[0] != shut[1])


def _turning_share(op: Floats) -> float:
    change = np.diff(op)
    direction = np.sign(change[np.abs(change) > 0])
    return float(np.mean(direction[1:] != direction[:-1])) if len(direction) > 1 else 0.0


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
