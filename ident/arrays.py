"""Array types, and the small statistics and filters that several subjects share, in NumPy alone."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

MAD_TO_SIGMA = 1.4826  # for a normal distribution


def runs(mask: Mask) -> Ints:
    """One row (first index, index after the last) for each stretch where `mask` is true."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)


def quick_median(values: Floats) -> float:
    """NumPy's median of some finite values, without the overhead that counts on thousands of short stretches."""
    ranked = np.sort(values)
    return float(ranked[(len(values) - 1) // 2] + ranked[len(values) // 2]) / 2


def lasting(mask: Mask, least: float) -> Mask:
    """The stretches of `mask` that are at least `least` samples long."""
    kept, stretches = np.zeros(len(mask), bool), runs(mask)
    for first, stop in stretches[stretches[:, 1] - stretches[:, 0] >= least]:
        kept[first:stop] = True
    return kept


def robust_spread(values: Floats) -> float:
    """A standard deviation that ignores outliers and NaN; 0 where there are no values."""
    values = values[np.isfinite(values)]
    return MAD_TO_SIGMA * float(np.median(np.abs(values - np.median(values)))) if len(values) else 0.0


def noise_level(values: Floats) -> float:
    """The standard deviation of the white noise on a smooth signal, at least that of its rounding.

    Second differences remove the signal, and multiply the noise's variance by six.
    """
    steps = np.abs(np.diff(values))
    steps = steps[steps > 0]
    rounding = float(steps.min()) / np.sqrt(12) if len(steps) > 2 else 0.0
    return max(robust_spread(np.diff(values, 2)) / np.sqrt(6), rounding)


def bin_means(values: Floats, size: int) -> Floats:
    """The means of consecutive groups of `size` samples; an incomplete last group is dropped."""
    if size == 1:
        return values
    if size == 2:
        return 0.5 * (values[:-1:2] + values[1::2])
    return values[: len(values) // size * size].reshape(-1, size) @ np.full(size, 1 / size)


def throughout(mask: Mask, size: int) -> Mask:
    """For each group of `bin_means`, whether the mask is true in all of it."""
    return np.asarray(mask[: len(mask) // size * size].reshape(-1, size).all(axis=1))


def moving_mean(values: Floats, width: int) -> Floats:
    """A centred mean over `width` samples. Near each end it is that of the first or last full window."""
    width = max(1, min(width, len(values)))
    count, lead = len(values) - width + 1, width // 2
    sums, means = np.zeros(len(values) + 1), np.empty(len(values))
    np.cumsum(values - values[0], out=sums[1:])
    middle = np.subtract(sums[width:], sums[:count], out=means[lead : lead + count])
    middle *= 1 / width
    middle += values[0]
    means[:lead], means[lead + count :] = middle[0], middle[-1]
    return means


def lagged_products(values: Floats, lags: int) -> Floats:
    """The sum of values[t] * values[t + k] for k from 0 up to `lags`."""
    needed = len(values) + int(lags)
    size = 1 << needed.bit_length()
    size = next(size * eighths // 8 for eighths in (5, 6, 8) if size * eighths // 8 >= needed)  # quick to transform
    spectrum = np.fft.rfft(values, size)
    return np.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[:lags]


def lagged(values: Floats, first: int, stop: int) -> Floats:
    """A column for each lag from `first` up to `stop`. Before its start the signal has its first value."""
    return sliding_window_view(np.r_[np.full(stop - 1, values[0]), values], stop)[:, ::-1][:, first:]


def foretold_share(target: Floats, own: Floats, others: Floats) -> float:
    """Of what the columns of `own` cannot foretell, the share that `others` can, less what chance gives (Granger)."""
    columns = np.column_stack([own, others])
    columns, target = columns - columns.mean(axis=0), target - target.mean()
    columns /= np.linalg.norm(columns, axis=0) + np.finfo(float).tiny
    gram, cross = columns.T @ columns + 1e-10 * np.eye(columns.shape[1]), columns.T @ target
    sizes = own.shape[1], len(cross)
    before, after = (target @ target - cross[:n] @ np.linalg.solve(gram[:n, :n], cross[:n]) for n in sizes)
    return max(float(1 - after / before - others.shape[1] / len(target)), 0.0) if before > 0 else 0.0


def count_reversals(op: Floats, step: float) -> int:
    """How often OP turns round, on a grid of `step`: chatter across one grid line does not count."""
    cells = np.floor(op / step)
    moved = np.flatnonzero(np.diff(cells))
    lines = cells[moved + 1] + (cells[moved + 1] < cells[moved])  # the last grid line that each move crossed
    directions = np.sign(np.diff(lines))
    return int(np.count_nonzero(np.diff(directions[directions != 0])))


def turning_points(signal: Floats, smallest: float) -> list[int]:
    """The peaks and troughs that the signal leaves by more than `smallest`."""
    steps, smallest = np.diff(signal), float(smallest)
    places = np.flatnonzero(np.r_[True, (steps[1:] * steps[:-1] <= 0) & (steps[:-1] != 0), True][: len(signal)])
    turns, low_at, high_at, direction = [], 0, 0, 0
    low, high = np.inf, -np.inf
    for place, value in zip(places.tolist(), signal[places].tolist(), strict=True):  # only local extremes can matter
        if value < low:
            low, low_at = value, place
        if value > high:
            high, high_at = value, place
        if direction >= 0 and high - value > smallest:
            turns.append(high_at)
            direction, low, low_at = -1, value, place
        elif direction <= 0 and value - low > smallest:
            turns.append(low_at)
            direction, high, high_at = 1, value, place
    return turns


def filled(values: Floats) -> Floats:
    """Gaps bridged by straight lines, for looking at a signal's shape; never for fitting it."""
    known = np.isfinite(values)
    if known.all() or not known.any():
        return np.nan_to_num(values)
    return np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])


def least_on(cost: Callable[[float], float], grid: Floats) -> float:
    """Where a function is least: on the grid, and then more closely between the best point's neighbours."""
    best = int(np.argmin([cost(value) for value in grid]))
    return float(min(np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 9), key=cost))
