"""Find the stretches in which a signal cycles regularly, at any period.

Each octave of periods is searched for evenly spaced zero crossings (Forsman and Stattin, "A new criterion for
detecting oscillations in control loops", 1999). Filtered noise has those too, so a stretch counts only if the
autocorrelation of the unfiltered signal rings as well (Miao and Seborg, "Automatic detection of excessively
oscillatory feedback control loops", 1999).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ident.arrays import Floats, Ints, Mask, bin_means, lagged_products, moving_mean, runs

LEAST_CYCLES = 3  # the fewest that show a repetition
MANY_CYCLES = 40  # noise does not ring for this long by chance
SHORTEST, LONGEST = 7.0, 20.0  # the periods sought in each octave, in its own samples
EVEN = 1 / 3  # periods scatter by less than this share of their mean (Thornhill, Huang and Zhang)
LEAST_SHARE = 0.3  # of the signal's variance
FEW_CYCLES_SHARE = 3.6  # divided by their number: a few cycles prove something only if they are most of the signal
RAGGED_SHARE = 0.7  # divided by the regularity, for the same reason
LEAST_DECAY = 0.5  # from one swing of the autocorrelation to the next; Miao and Seborg's limit
STANDS_OUT = 2.5  # a short burst must be this many times the size of the signal around it
MOST_CANDIDATES = 6  # in each octave, the strongest first

# These were set by trial on simulated loops.
FIFTH_HARMONIC, SUBHARMONIC = 5.5, 2.5  # ratios of periods, with some room
OUTLIERS = 0.003  # of the samples on each side
FAINT = 0.3  # of the stronger cycle's size
AT_ONCE = 0.3  # of a cycle's time
HYSTERESIS = 0.1  # of the local power
MOST_LOST = 0.2  # of a cycle
LOCALLY = 0.75  # five cycles scatter less than all of them do
ALIKE = 0.15  # the difference of neighbouring periods
SUSTAINED = 3  # times the fewest cycles
CLOCKWORK = 0.08  # of their mean: periods that scatter less come from no noise
PREVAILS = 0.5  # of the time watched
SLIPPED_BEAT = 0.4  # of the typical period
ENOUGH_SHARE = 0.7  # of the variance, however few the cycles


@dataclass(frozen=True, eq=False)
class Cycles:
    """Positions and lengths are in samples."""

    rises: Floats  # the zero crossings in one direction
    period: float
    regularity: float
    share: float  # of the signal's variance
    decay: float
    size: float  # the standard deviation of the cycling part

    @property
    def part(self) -> slice:
        return slice(int(self.rises[0]), int(self.rises[-1]) + 1)

    @property
    def count(self) -> int:
        return len(self.rises) - 1


def find_cycles(signal: Floats, valid: Mask) -> list[Cycles]:
    """Every stretch of regular cycling where `signal` is valid, the strongest first."""
    found = []
    coarse, weight, size = _without_outliers(signal, valid), valid.astype(float), 1
    while len(coarse) >= LEAST_CYCLES * SHORTEST:
        in_octave = _in_octave(coarse, weight, size)
        if not in_octave and len(coarse) < (LEAST_CYCLES + 1) * LONGEST:
            in_octave = _in_octave(-coarse, weight, size)  # the downward crossings may hold one more whole cycle
        found += in_octave
        coarse, weight, size = bin_means(coarse, 2), bin_means(weight, 2), 2 * size
    return distinct(found)


def _in_octave(signal: Floats, weight: Floats, size: int) -> list[Cycles]:
    stretches = _even_crossings(signal, weight, shortest=SHORTEST if size > 1 else 3.0)
    return [cycles for rises in stretches if (cycles := _confirm(signal, rises, size))]


def _without_outliers(signal: Floats, valid: Mask) -> Floats:
    """A transmitter that drops out for a minute would outweigh a slow cycle in any mean."""
    if not valid.any():
        return signal
    low, high = np.quantile(signal[valid], (OUTLIERS, 1 - OUTLIERS))
    return np.clip(signal, 2 * low - high, 2 * high - low) if high > low else signal


def distinct(found: list[Cycles]) -> list[Cycles]:
    """Drop what repeats a stronger oscillation at the same time: the same period, a harmonic or a faint alias."""
    kept: list[Cycles] = []
    for cycles in sorted(found, key=lambda c: -(c.size**2) * (c.rises[-1] - c.rises[0])):
        if not any(_repeats(cycles, other) for other in kept):
            kept.append(cycles)
    return kept


def _repeats(cycles: Cycles, other: Cycles) -> bool:
    common = min(cycles.rises[-1], other.rises[-1]) - max(cycles.rises[0], other.rises[0])
    related = 1 / FIFTH_HARMONIC < cycles.period / other.period < SUBHARMONIC or cycles.size < FAINT * other.size
    return bool(related and common > AT_ONCE * (cycles.rises[-1] - cycles.rises[0]))


def _even_crossings(signal: Floats, weight: Floats, shortest: float) -> Iterator[Floats]:
    """The upward crossings of each stretch in which they come evenly."""
    wave = signal - moving_mean(signal, int(1.5 * LONGEST))
    squares = wave * wave
    power = moving_mean(squares, int(2 * LONGEST))
    clear = np.flatnonzero(squares > HYSTERESIS * power + 1e-12 * power.max())  # hysteresis keeps noise from crossing
    above = wave[clear] > 0
    turns = np.flatnonzero(above[1:] & ~above[:-1])
    if len(turns) <= LEAST_CYCLES:
        return
    before, after = clear[turns], clear[turns + 1]
    rises = before + (after - before) * wave[before] / (wave[before] - wave[after])
    periods = np.diff(rises)
    lost = np.diff(after) - np.add.reduceat(weight, after)[:-1] > MOST_LOST * periods
    mean = moving_mean(periods, 5)
    even = moving_mean(periods**2, 5) - mean**2 < (LOCALLY * EVEN * mean) ** 2
    even &= (mean >= shortest) & (mean <= LONGEST)
    even = (moving_mean(even.astype(float), 9) > 0.5) | even  # a resonance slips a beat whenever it fades
    # The window hides the cycles at each end of a burst; those that match their neighbour belong to it.
    alike = np.abs(np.diff(periods)) < ALIKE * periods[1:]
    for _ in range(2):
        even[1:] |= even[:-1] & alike
        even[:-1] |= even[1:] & alike
    stretches = _join(runs(even & ~lost), lost)
    stretches = stretches[stretches[:, 1] - stretches[:, 0] >= LEAST_CYCLES]
    if not len(stretches):
        return
    energy = np.diff(np.r_[0, np.cumsum(np.add.reduceat(squares, after))][stretches], axis=1)[:, 0]
    sparse = slice(None, None, len(power) // 400 + 1)
    usual = np.sort(power[sparse][weight[sparse] > 0.5])
    background, watched = usual[len(usual) // 2] if len(usual) else 0.0, weight.sum()
    long = stretches[stretches[:, 1] - stretches[:, 0] >= SUSTAINED * LEAST_CYCLES]
    prevails = np.diff(rises[long]).sum() >= PREVAILS * watched  # though cut up by gaps and spells of manual
    for i in np.argsort(-energy)[:MOST_CANDIDATES]:
        first, stop = _trimmed(periods, *stretches[i])
        length = rises[stop] - rises[first]
        clockwork = periods[first:stop].std() < CLOCKWORK * periods[first:stop].mean()
        lasting = (
            stop - first >= (SUSTAINED * LEAST_CYCLES if prevails or clockwork else MANY_CYCLES)
            or length + periods[first] >= PREVAILS * watched
        )
        stands_out = squares[after[first] : after[stop]].mean() > STANDS_OUT**2 * background
        if stop - first >= LEAST_CYCLES and (lasting or stands_out):
            yield rises[first : stop + 1]


def _trimmed(periods: Floats, first: int, stop: int) -> tuple[int, int]:
    """Without odd cycles at the ends, such as the swing of a start-up."""
    typical = np.sort(periods[first:stop])[(stop - first) // 2]
    regular = first + np.flatnonzero(np.abs(periods[first:stop] - typical) <= SLIPPED_BEAT * typical)
    return int(regular[0]), int(regular[-1]) + 1


def _join(stretches: Ints, lost: Mask) -> Ints:
    """Make one of two stretches that are each longer than the lull between them."""
    if len(stretches) < 2:
        return stretches
    lengths, lulls = stretches[:, 1] - stretches[:, 0], stretches[1:, 0] - stretches[:-1, 1]
    losses = np.r_[0, np.cumsum(lost)]
    apart = (lulls > np.minimum(lengths[1:], lengths[:-1])) | (losses[stretches[1:, 0]] > losses[stretches[:-1, 1]])
    return np.c_[stretches[np.r_[True, apart], 0], stretches[np.r_[apart, True], 1]]


def _confirm(signal: Floats, rises: Floats, size: int) -> Cycles | None:
    periods = np.diff(rises)
    typical = np.sort(periods)[len(periods) // 2]
    period = float(periods[np.abs(periods - typical) <= SLIPPED_BEAT * typical].mean())  # without the slipped beats
    regularity = period / (3 * max(float(periods.std()), 1e-3 * period))
    wave = signal[int(rises[0]) : int(rises[-1]) + 1]
    wave = wave - moving_mean(wave, round(4 * period))
    # Clipping stops one large upset from outweighing many cycles, or from passing for them.
    limit = 3 * np.percentile(np.abs(wave), 75)
    if regularity < 1 or not limit > 0:
        return None
    clipped = np.clip(wave, -limit, limit)
    lags = np.arange(int(1.8 * period) + 2)
    correlation = lagged_products(clipped, len(lags)) / (len(wave) - lags)
    correlation /= correlation[0]
    trough, peak, second = (
        correlation[int((at - 0.25) * period) : int((at + 0.25) * period) + 2] for at in (0.5, 1.0, 1.5)
    )
    share = (peak.max() - trough.min()) / 2
    decay = (peak.max() - second.min()) / (1 - trough.min())
    if (
        share < max(LEAST_SHARE, RAGGED_SHARE / regularity, min(ENOUGH_SHARE, FEW_CYCLES_SHARE / len(periods)))
        or decay < LEAST_DECAY
    ):
        return None
    return Cycles(
        (rises + 0.5) * size - 0.5,
        period * size,
        regularity,
        min(float(share), 1.0),
        float(decay),
        float(clipped.std()),
    )
