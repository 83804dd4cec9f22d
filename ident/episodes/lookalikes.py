"""Find movement that looks like a test but had no cause outside the loop, so that the report can say why not."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ident.arrays import Floats, Ints, Mask, robust_spread, runs
from ident.episodes.episode import LEAST_RESPONSE, EpisodeCandidate, EpisodeKind
from ident.episodes.moves import excursion
from ident.signals.record import Record
from ident.signals.sensor import filled

UPSET_SIGMAS = 8.0  # of the usual error; a smaller excursion would not catch anybody's eye
LEAST_CYCLES = 5
REGULARITY = 0.2  # the spread of a limit cycle's period, over the period
MOST_UPSETS = 5  # the largest in one stretch are enough to make the point


def find_lookalikes(record: Record, noise: float, taken: Mask) -> Iterator[EpisodeCandidate]:
    for first, stop in runs(record.manual & ~taken):
        starts_stretch = first == 0 or not record.manual[first - 1]
        ends_stretch = stop == len(record) or not record.manual[stop]
        if starts_stretch and ends_stretch and excursion(record.pv[first:stop]) > UPSET_SIGMAS * noise:
            yield EpisodeCandidate(EpisodeKind.LOAD_UPSET, int(first), int(stop), 0.0)
    for first, stop in runs(record.automatic & ~taken):
        if stop - first < LEAST_RESPONSE:
            continue
        error = record.pv[first:stop] if record.sp is None else record.pv[first:stop] - record.sp[first:stop]
        error, op = filled(error), filled(record.op[first:stop])
        error = error - np.median(error)
        if (cycle := _cycle(error, noise)) is not None:
            yield EpisodeCandidate(
                EpisodeKind.LIMIT_CYCLE, int(first + cycle[0]), int(first + cycle[-1]), float(np.ptp(op)) / 2
            )
            continue
        # After a test or a spell in manual, the controller first has to bring PV back.
        recovery = 0 if first == 0 else max(LEAST_RESPONSE, int(np.argmin(taken[:first][::-1])))
        for begin, end in _upsets(error, noise):
            if begin >= recovery:
                yield EpisodeCandidate(
                    EpisodeKind.LOAD_UPSET, int(first + begin), int(first + end), float(np.ptp(op[begin:end]))
                )


def _cycle(error: Floats, noise: float) -> Ints | None:
    """The samples at which a regular, clear oscillation changes side, or None."""
    clear = np.flatnonzero(np.abs(error) > max(3 * noise, 0.5 * robust_spread(error)))
    turns = clear[1:][np.diff(error[clear] > 0)]
    if len(turns) < 2 * LEAST_CYCLES:
        return None
    periods = (turns[2:] - turns[:-2]).astype(float)
    regular = robust_spread(periods) < REGULARITY * np.median(periods)
    return turns if regular and len(turns) * np.median(periods) > len(error) else None


def _upsets(error: Floats, noise: float) -> list[tuple[int, int]]:
    """Excursions of the error far beyond its usual spread, each from where it left that spread to its return."""
    usual = max(noise, robust_spread(error))
    away = runs(np.abs(error) > 2 * usual)
    away = away[away[:, 1] - away[:, 0] >= 4]  # not spikes
    peaks = np.maximum.reduceat(np.abs(np.r_[error, 0]), away.ravel())[::2] if len(away) else np.zeros(0)
    found: list[tuple[int, int]] = []
    for i in np.argsort(-peaks)[: np.count_nonzero(peaks > UPSET_SIGMAS * usual)]:
        begin, end = away[i]
        if all(begin > b + 2 * (b - a) or end < a - (b - a) for a, b in found):  # not a swing of a larger one
            found.append((int(begin), int(end)))
        if len(found) == MOST_UPSETS:
            break
    return found
