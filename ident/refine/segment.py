"""An episode's record as the fit sees it: scaled to about one, and no longer than it needs to be."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ident.arrays import Floats, Mask, filled, noise_level, robust_spread, runs
from ident.episodes.episode import IN_AUTOMATIC, Episode, EpisodeKind
from ident.signals.record import Record

PV, ECHO, OP, OP_DOUBT, UPSET = range(5)  # the rows of a segment's signals

TIMING_VARIANCE = 1 / 12  # of a moment that lies anywhere within one scan
FILL_SCANS = 6  # one value in this many is taken from between stored ones
JUMP_SIGMAS = 5.0
STRAY_SCANS = 10  # OP stays on one side of a stored line for about this long at most
LEAST_NOISE = 1e-4  # of PV's range; keeps the likelihood finite on data without noise


@dataclass(frozen=True, eq=False)
class Segment:
    """The rows of `signals` are:

    - PV, NaN where there is no measurement;
    - the echo: how much of PV's noise the controller passed on to OP. A controller that runs faster than the
      historian's scan shows in the record a noise that the process felt for only part of the scan;
    - OP;
    - the variance of what OP really was, on average over the sample;
    - the variance of a jump in the load.
    """

    signals: Floats
    scan: float  # the record's period, in seconds
    block: int  # scans averaged into one sample
    pv_scale: float
    op_scale: float
    noise: float  # a first guess, scaled like PV
    longest_delay: float  # seconds
    sign: float  # of the gain, or 0 if unknown
    feedback: bool  # whether PV acted on OP, without which an unstable process cannot be tested
    op_noise: float  # a controller's jitter from scan to scan, scaled like OP

    @property
    def pv(self) -> Floats:
        return np.asarray(self.signals[PV])

    @property
    def op(self) -> Floats:
        return np.asarray(self.signals[OP])

    @property
    def period(self) -> float:
        return self.scan * self.block

    @cached_property
    def observations(self) -> int:
        return int(np.isfinite(self.pv).sum())


def make_segment(episode: Episode, block: int) -> Segment | None:
    """None if the record holds nothing to fit. Averaging PV and OP alike leaves their relation as it was."""
    record = episode.record
    pv = _observed(record)
    if np.isfinite(pv).sum() < 6 or np.isfinite(record.op).sum() < 2:
        return None
    op = filled(record.op)
    pv_scale, op_scale = float(np.nanmax(pv) - np.nanmin(pv)), float(np.ptp(op))
    if not pv_scale or not op_scale:
        return None
    first = int(np.argmax(np.isfinite(record.pv)))
    pv[first] = record.pv[first]  # a value that was stored earlier still tells where PV started
    if block > 1:
        seen = np.isfinite(_blocks(pv, block)).any(axis=1)
        whole = np.isfinite(_blocks(record.pv, block)).mean(axis=1) > 0.5
        pv = np.where(seen & whole, _blocks(filled(record.pv), block).mean(axis=1), np.nan)
    doubt = _op_doubt(record, op) / op_scale**2 + np.isnan(record.op)
    doubt = _blocks(doubt, block).sum(axis=1) / block**2
    op = _blocks(op, block).mean(axis=1)
    if np.isfinite(pv).sum() < 6:
        return None
    pv = (pv - pv[np.isfinite(pv)][0]) / pv_scale
    op = (op - op[0]) / op_scale
    automatic = _blocks(record.automatic.astype(np.float64), block).min(axis=1) == 1
    return Segment(
        signals=np.array([pv, _echo(pv, op, automatic), op, doubt, np.zeros(len(pv))]),
        scan=record.period,
        block=block,
        pv_scale=pv_scale,
        op_scale=op_scale,
        noise=float(np.clip(noise_level(pv[np.isfinite(pv)]), LEAST_NOISE, 0.1)),
        longest_delay=_longest_delay(episode),
        sign=_feedback_sign(episode),
        op_noise=robust_spread(np.diff(op)[automatic[1:]]) / np.sqrt(2),
        feedback=episode.kind in (EpisodeKind.RELAY, *IN_AUTOMATIC),
    )


def _observed(record: Record) -> Floats:
    """The stored values of PV, and a few between them: that nothing was stored also tells where PV was."""
    used = record.pv_stored.copy()
    for first, stop in runs(~record.pv_stored & np.isfinite(record.pv) & (record.pv_scans == 1)):
        count = (stop - first) // FILL_SCANS
        between = first + (2 * np.arange(count) + 1) * (stop - first) // max(2 * count, 1)
        used[between] = True
    return np.where(used, record.pv, np.nan)


def _echo(pv: Floats, op: Floats, automatic: Mask) -> Floats:
    """The regression of OP's roughness on PV's, in automatic."""
    rough_pv, rough_op = np.diff(pv, 2), np.diff(op, 2)
    usable = np.isfinite(rough_pv) & automatic[2:] & automatic[:-2]
    usable &= (rough_pv != 0) & (np.abs(rough_op) <= 5 * robust_spread(rough_op[usable]))
    if usable.sum() < 20:
        return np.zeros(len(pv))
    return np.asarray(automatic * (rough_op[usable] @ rough_pv[usable]) / (rough_pv[usable] @ rough_pv[usable]))


def _blocks(values: Floats, block: int) -> Floats:
    return values[: len(values) // block * block].reshape(-1, block)


def _op_doubt(record: Record, op: Floats) -> Floats:
    """The variance of what OP really was, on average over each scan.

    A jump came at some moment between two scans. A controller's OP also moved between the scans, and strayed from
    the record by up to the historian's deadband. That part is the same for all scans: if it followed OP's noise from
    scan to scan, it would tell the predictor in advance where PV's noise is large.
    """
    change = np.diff(op, prepend=op[0])
    abrupt = np.minimum(np.abs(change), np.abs(change - np.convolve(change, [0.5, 0, 0.5], "same")))
    controlled = change[record.automatic]
    restless = max(robust_spread(controlled), record.op_resolution) if len(controlled) else 0.0
    jumps = np.where(record.automatic & (abrupt < JUMP_SIGMAS * restless), 0, abrupt)
    bends = int(np.sum(np.abs(np.diff(controlled)) > 1e-3 * restless))
    straying = min(len(controlled) / max(bends, 1), STRAY_SCANS) * record.op_resolution**2 / 3
    return np.asarray(TIMING_VARIANCE * jumps**2 + record.automatic * (TIMING_VARIANCE * restless**2 + straying))


def _feedback_sign(episode: Episode) -> float:
    """The sign of the gain that the controller or relay was set up for; 0 if the record does not show it.

    A fit of the opposite sign would be the inverse of the controller, which explains a closed loop all too well.
    """
    record = episode.record
    first, pv, op = max(record.index_at(episode.start), 1), filled(record.pv), filled(record.op)
    if episode.kind is EpisodeKind.RELAY:
        switches = np.flatnonzero(np.abs(np.diff(op)) > abs(episode.size))[1:] + 1
        if len(switches) < 3:
            return 0.0
        rise = pv[switches] - pv[np.maximum(switches - max(1, int(np.median(np.diff(switches))) // 5), 0)]
        votes = -np.sign(rise * (op[switches] - op[switches - 1]))
        return float(np.sign(votes.sum())) if abs(votes.mean()) > 0.6 else 0.0
    if episode.kind is not EpisodeKind.SETPOINT_STEP:
        return 0.0
    halfway = np.flatnonzero((pv[first:] - pv[first - 1]) / episode.size > 0.5)
    early, rest = op[first : first + max(1, halfway[0] // 3 if len(halfway) else 10)], op[max(first - 10, 0) : first]
    push = (early.mean() - rest.mean()) * np.sign(episode.size)
    return float(np.sign(push)) if abs(push) > 3 * rest.std() else 0.0


def _longest_delay(episode: Episode) -> float:
    """PV must have answered within the episode; under a relay, before the next switch."""
    length = episode.end - episode.start
    if episode.kind is EpisodeKind.RELAY:
        op = filled(episode.record.between(episode.start, episode.end).op)
        switches = int(np.sum(np.abs(np.diff(op)) > abs(episode.size)))
        length = 1.6 * length / max(switches, 1)
    return max(0.75 * length, 2 * episode.record.period)
