"""Measure a window's data and each candidate for the gate, and cut out what identification needs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ident.arrays import Floats, Mask, noise_level, runs
from ident.episodes.episode import TESTS, Episode, EpisodeCandidate, EpisodeKind, Measurements
from ident.episodes.moves import excursion
from ident.loop import LoopFacts, Range
from ident.signals.record import Record
from ident.signals.sensor import filled, spikes

LEAD_IN_SHARE = 0.5  # of an episode's length: the rest before it that is kept
NOISE_ONLY = 4.0  # PV whose smoothed range is within this many standard deviations of its noise did not move
USUAL_OP_RANGE = Range(0.0, 100.0)


def measure(
    record: Record, candidate: EpisodeCandidate, facts: LoopFacts, stopped: Mask, earliest: int, latest: int
) -> Episode:
    """`stopped` marks frozen PV. The episode's record reaches back to `earliest` and on to `latest` at most."""
    kind, first, stop = candidate.kind, int(candidate.first), int(candidate.stop)
    start, end = record.time_at(first), record.time_at(stop - 1)
    if kind not in TESTS:
        return Episode(kind, start, end, candidate.size, Measurements(kind), record.cut(first, first))

    begin = max(int(earliest), first - max(20, int(LEAD_IN_SHARE * (stop - first))))
    finish = _recovery_stop(record, candidate, latest)
    kept = record.cut(begin, finish)
    live = np.where(stopped[begin:finish], np.nan, kept.pv)
    # Where few values were stored, those of an episode are mostly signal.
    noise = noise_level(live[kept.pv_stored]) if kept.pv_stored.mean() > 0.9 else 0.0
    noise = noise or record.noise
    live[spikes(live, noise)] = np.nan
    kept = replace(kept, pv=live, op=kept.op.copy(), pv_stored=kept.pv_stored & np.isfinite(live))

    during = slice(first, stop)
    transient = slice(first, min(stop, candidate.transient_stop or stop))
    missing = ~np.isfinite(record.pv[during] + record.op[during])
    response = excursion(live[max(first - begin - 5, 0) : stop - begin])
    noise = max(float(noise), 1e-6 * response, 1e-300)
    blind = missing.mean() + stopped[during].mean() > 0.5
    moved = 100 * float(np.ptp(filled(record.op[first - 1 : stop]))) / (facts.op_range or USUAL_OP_RANGE).span
    measurements = Measurements(
        kind=kind,
        signal_to_noise=None if blind else response / noise,
        move_percent=moved if facts.op_range and kind is not EpisodeKind.SETPOINT_STEP else None,
        shut_move_percent=moved * _shuts_or_reopens(record, candidate, facts),
        unanswered_move_percent=None if blind else moved * (response <= NOISE_ONLY * noise),
        gap_share=float(max(missing.mean(), missing[: transient.stop - first].mean())),
        frozen_share=float(max(stopped[during].mean(), stopped[transient].mean())),
        saturated_share=_saturated_share(record, during, facts) if kind is EpisodeKind.SETPOINT_STEP else None,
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


def _shuts_or_reopens(record: Record, candidate: EpisodeCandidate, facts: LoopFacts) -> bool:
    """Whether OP ends or begins at its lower limit, in a loop that otherwise runs in automatic."""
    if candidate.kind in (EpisodeKind.RELAY, EpisodeKind.SETPOINT_STEP) or not record.automatic.any():
        return False
    limits = facts.op_range or USUAL_OP_RANGE
    shut = record.op[[candidate.first - 1, candidate.stop - 1]] <= limits.low + 0.01 * limits.span
    return bool(shut[0] != shut[1])


def _saturated_share(record: Record, during: slice, facts: LoopFacts) -> float:
    op = record.op[during]
    if facts.op_range:
        margin = 1e-3 * facts.op_range.span
        return float(np.mean((op <= facts.op_range.low + margin) | (op >= facts.op_range.high - margin)))
    if not np.isfinite(op).any():
        return 0.0
    # With no range listed, a limit shows as OP resting at the record's extreme while the error lasts.
    pv = filled(record.pv[during])
    error = np.abs((pv[-1] if record.sp is None else record.sp[during]) - pv)
    extreme = np.isin(op, (np.nanmin(record.op), np.nanmax(record.op))) & (error > 0.1 * np.nan_to_num(error).max())
    rests = runs(extreme & record.automatic[during])
    lengths = rests[:, 1] - rests[:, 0]
    return float(lengths[lengths > 2].sum() / len(op))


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
    good = np.isfinite(record.pv + record.op)
    if not good.any():
        return DataQuality(0)
    pv, op = record.pv[good], record.op[good]
    changed = np.diff(pv) != 0
    likeness = float(np.mean((pv == op)[1:][changed])) if changed.any() else None
    return DataQuality(int(good.sum()), len(np.unique(pv)), likeness)
