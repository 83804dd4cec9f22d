"""Find movement that looks like a test but had no cause outside the loop, so that the report can say why not."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ident.arrays import Floats, Mask, filled, robust_spread, runs
from ident.episodes.episode import LEAST_RESPONSE, EpisodeCandidate, EpisodeKind
from ident.episodes.moves import excursion
from ident.signals.cycles import find_cycles
from ident.signals.record import Record

UPSET_SIGMAS = 8.0  # of the usual error; a smaller excursion would not catch anybody's eye
MOST_UPSETS = 5  # the largest in one stretch are enough to make the point


def find_lookalikes(record: Record, taken: Mask, own: slice) -> Iterator[EpisodeCandidate]:
    for first, stop in runs(record.manual & ~taken & ~record.stopped):
        starts_stretch = first == 0 or not record.manual[first - 1]
        ends_stretch = stop == len(record) or not record.manual[stop]
        if starts_stretch and ends_stretch and excursion(record.pv[first:stop]) > UPSET_SIGMAS * record.noise:
            yield EpisodeCandidate(EpisodeKind.LOAD_UPSET, int(first), int(stop), 0.0)
    for first, stop in runs(record.automatic & ~taken & ~record.stopped):
        if stop - first < LEAST_RESPONSE:
            continue
        error = record.pv[first:stop] if record.sp is None else record.pv[first:stop] - record.sp[first:stop]
        error, op = filled(error), filled(record.op[first:stop])
        error = error - np.median(error)
        cycles = [found.part for found in find_cycles(error, record.good[first:stop]) if found.size > record.noise]
        if cycles and sum(part.stop - part.start for part in cycles) > len(error) / 2:
            begin, end = min(part.start for part in cycles), max(part.stop for part in cycles)
            yield EpisodeCandidate(EpisodeKind.LIMIT_CYCLE, int(first + begin), int(first + end), float(np.ptp(op)) / 2)
            continue
        # After a test or a spell in manual, the controller first has to bring PV back.
        recovery = 0 if first == 0 else max(LEAST_RESPONSE, int(np.argmin(taken[:first][::-1])))
        for begin, end in _upsets(error, record.noise):
            if begin >= recovery:
                yield EpisodeCandidate(
                    EpisodeKind.LOAD_UPSET, int(first + begin), int(first + end), float(np.ptp(op[begin:end]))
                )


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
