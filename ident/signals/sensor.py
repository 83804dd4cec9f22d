"""How noisy PV is, and which of its samples do not show the process: spikes, and a transmitter that repeats itself.

The limits without a source were set on simulated faults, and checked on measured records.
"""

from __future__ import annotations

import numpy as np

from ident.arrays import Floats, Ints, Mask, filled, moving_mean, noise_level, runs
from ident.loop import Range, Storage
from ident.signals.record import Record

NOISE_SAMPLES, NOISE_STRETCHES = 8000, 20  # enough to know the noise to a few percent, from all over the record
# A historian keeps the extremes of the noise: the fewer it keeps, the more they overstate it (fitted to simulations).
OVERSTATED_PER_DROPPED, MOST_OVERSTATED = 2.0, 2.6

SPIKE_SIGMAS = 6.0
SPIKE_WINDOW = 7  # a median over this many scans ignores spikes up to three scans wide
SPIKE_PACES = 3.0  # a moving PV may lie this many of its steps further from the median
RARE = 0.03  # of the scans; what comes more often than this is the signal itself

LEAST_FROZEN = 10  # scans
UNUSUAL = 15.0  # times the long holds that the tag shows anyway
OP_MOVE = 0.01  # of OP's span: a move that a live measurement would show ...
ANSWERED_WITHIN, ANSWERED_SCANS = 600.0, 30  # ... within both of these, in seconds and scans, whatever its dead time
LIFELESS = 12 * 3600.0  # no working measurement keeps one value for this long
OFF_SCALE = 2 * 3600.0  # an upset may hold PV at the end of its range for this long
AT_END = 1e-3  # of PV's range
LEAST_REPEATS, UNLIKELY = 3, 1e-3  # stored values that are equal; and the chance of that, if OP moves meanwhile
COARSE = 0.2  # a reading that this often moves by no more than its last digit may rest on it
NEIGHBOURS, FEW_NEIGHBOURS = 100, 10  # stored changes on each side, which say how the tag usually behaves
FLICKER = 0.25  # of a signal's changes turn it round, if they are noise; white noise gives two thirds
LEAP = 4.0  # times the steps beside it: PV catches up with the process
FAILS_TO_ZERO = 20.0  # times PV's usual step
SAME = 1.01  # two steps within this factor are the same digit


def pv_noise(record: Record) -> tuple[float, float]:
    """The standard deviation of PV's measurement noise, and of the noise on the values that were stored."""
    known = np.isfinite(record.pv) & ~record.frozen
    stored = record.pv[record.pv_stored & known]
    dropped = 0.0 if record.storage is Storage.EVERY_SCAN else 1 - len(stored) / max(known.sum(), 1)
    if len(stored) > NOISE_SAMPLES:
        stretches = stored[: len(stored) // NOISE_STRETCHES * NOISE_STRETCHES].reshape(NOISE_STRETCHES, -1)
        stored = stretches[:, : NOISE_SAMPLES // NOISE_STRETCHES].ravel()
    level = noise_level(stored)
    return float(level / min(1 + OVERSTATED_PER_DROPPED * dropped, MOST_OVERSTATED)), level


def find_spikes(pv: Floats, noise: float) -> Mask:
    """Samples far from the median of their neighbours (Hampel's test), allowing for how fast PV is moving."""
    spikes, shape, reach = np.zeros(len(pv), bool), filled(pv), SPIKE_WINDOW // 2
    leaps = np.abs(np.diff(shape)) > SPIKE_SIGMAS * noise  # only a sample beside a leap can fail the test
    if not leaps.any() or len(pv) < SPIKE_WINDOW:
        return spikes
    at = np.flatnonzero(np.convolve(leaps, np.ones(2 * reach))[reach - 1 : len(pv) + reach - 1])
    windows = np.pad(shape, reach, mode="reflect")[np.add.outer(at, np.arange(SPIKE_WINDOW))]
    pace = np.sort(np.abs(np.diff(windows, axis=1)), axis=1)[:, reach - 1]
    spikes[at] = np.abs(pv[at] - np.median(windows, axis=1)) > SPIKE_SIGMAS * noise + SPIKE_PACES * pace
    return spikes if spikes.sum() < max(RARE * len(pv), SPIKE_WINDOW) else np.zeros(len(pv), bool)


def find_frozen(record: Record, op: Floats, pv_range: Range | None) -> Mask:
    """Where PV keeps one value although noise, OP or its own course should have moved it.

    Rounding, a historian's deadband and a line without flow hold a value too, and are told apart from that.
    """
    pv = record.pv
    frozen = np.zeros(len(pv), bool)
    stored = np.flatnonzero(record.pv_stored & np.isfinite(pv))
    changes = stored[np.diff(pv[stored], prepend=np.inf) != 0]
    flats = runs(pv[1:] == pv[:-1]) + np.array([0, 1])
    flats = flats[flats[:, 1] - flats[:, 0] >= LEAST_FROZEN]
    lengths, answer = flats[:, 1] - flats[:, 0], max(ANSWERED_SCANS, ANSWERED_WITHIN / record.period)
    interrupted = _interrupts_a_climb(pv, flats)
    typical = np.median(np.diff(changes)) if len(changes) > 1 else 1.0
    suspect = interrupted | (lengths >= min(UNUSUAL * typical, answer))  # a first sift, which is cheap
    for (first, stop), mid_climb in zip(flats[suspect], interrupted[suspect], strict=True):
        i, j = np.searchsorted(changes, (first, stop))
        before, after = changes[max(0, i - NEIGHBOURS) : i], changes[j : j + NEIGHBOURS]
        steps, holds = np.r_[np.diff(pv[before]), np.diff(pv[after])], np.r_[np.diff(before), np.diff(after)]
        if _has_run_dry(pv, first, steps, pv_range):
            continue
        # Among a few holds, the long ones may be this same fault, cut up by a gap.
        usual = np.percentile(holds, 95 if len(holds) >= 2 * FEW_NEIGHBOURS else 50) if len(holds) else 1.0
        moved = (op[first:stop] - op[first]) / record.op_span
        frozen[first + 1 : stop] = (
            mid_climb
            or len(moved) * record.period >= LIFELESS
            or (len(moved) >= answer and _repeats_beyond_chance(record, stored, first, moved))
            or _ignores_op(moved, max(answer, UNUSUAL * usual))
            or _noise_has_gone(steps, moved, usual)
        )
    return frozen


def find_off_scale(record: Record, pv_range: Range | None) -> Mask:
    """The frozen stretches in which PV only went beyond its range for a while, and came back."""
    off_scale = np.zeros(len(record), bool)
    for first, stop in runs(record.frozen) if pv_range else ():
        assert pv_range
        from_end = min(abs(record.pv[first] - end) for end in (pv_range.low, pv_range.high))
        returns = stop < len(record) and (stop - first) * record.period < OFF_SCALE
        off_scale[first:stop] = returns and from_end < AT_END * abs(pv_range.span)
    return off_scale


def _interrupts_a_climb(pv: Floats, flats: Ints) -> Mask:
    """For each flat, whether PV stops on its way up or down, and later leaps to where the process has got to."""
    arrival = np.diff(pv[np.maximum(flats[:, :1] + np.arange(-3, 1), 0)])
    departure = np.abs(np.diff(pv[np.minimum(flats[:, 1:] + np.arange(-1, 2), len(pv) - 1)]))
    climbing = (arrival > 0).all(axis=1) | (arrival < 0).all(axis=1)
    return np.asarray(climbing & (departure[:, 0] > LEAP * np.maximum(departure[:, 1], np.abs(arrival).max(axis=1))))


def _repeats_beyond_chance(record: Record, stored: Ints, first: int, moved: Floats) -> bool:
    """Compression stores few values, so long waits prove nothing. But each is a reading, and live ones differ."""
    i, j = np.searchsorted(stored, (first, first + len(moved)))
    nearby = record.pv[np.r_[stored[max(0, i - NEIGHBOURS) : i], stored[j : j + NEIGHBOURS]]]
    if record.storage is not Storage.COMPRESSED or j - i < LEAST_REPEATS or len(nearby) < FEW_NEIGHBOURS:
        return False
    alike = np.sum((np.unique(nearby, return_counts=True)[1] / len(nearby)) ** 2)  # that two readings are equal
    steps = np.abs(np.diff(nearby))
    coarse = np.mean(steps <= SAME * steps[steps > 0].min(initial=np.inf)) > COARSE
    return bool(not coarse and alike ** (j - i - 1) < (UNLIKELY if abs(moved[-1]) > OP_MOVE else UNLIKELY**2))


def _ignores_op(moved: Floats, scans: float) -> bool:
    """Whether PV stays put for that many scans after OP has left its place."""
    calm = moving_mean(moved, ANSWERED_SCANS // 2)
    away = np.abs(calm - calm[0]) > OP_MOVE
    return bool(away.any() and len(moved) - away.argmax() >= scans)


def _noise_has_gone(steps: Floats, moved: Floats, usual_hold: float) -> bool:
    needed = UNUSUAL * usual_hold
    # A deadband can hide noise for long. The controller still sees that noise, and OP shows it.
    hidden = usual_hold > 2 and len(moved) < 4 * needed and _flickers(np.diff(moved))
    if len(moved) < needed or hidden or not _flickers(steps):
        return False
    sizes = np.abs(steps)
    return bool(np.mean(sizes < SAME * sizes.min()) <= 1 / 2)  # a value that moves by its last digit may rest by chance


def _flickers(steps: Floats) -> bool:
    steps = steps[steps != 0]
    return len(steps) >= FEW_NEIGHBOURS and bool(np.mean(steps[1:] * steps[:-1] < 0) >= FLICKER)


def _has_run_dry(pv: Floats, first: int, steps: Floats, pv_range: Range | None) -> bool:
    """Flow meters cut off to zero. A transmitter that fails to zero gets there in one leap."""
    bottom = min(abs(pv[first]), abs(pv[first] - pv_range.low) if pv_range else np.inf)
    if bottom > AT_END**2 * np.nanmax(np.abs(pv)):
        return False
    return first == 0 or not len(steps) or not abs(pv[first - 1] - pv[first]) > FAILS_TO_ZERO * np.median(np.abs(steps))
