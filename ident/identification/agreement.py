"""Whether a loop's episodes agree, and if not, what sets them apart."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ident.episodes.episode import Episode, EpisodeKind
from ident.estimate import Confidence, Estimate
from ident.model import Stability
from ident.refine.band import crossover_band, distance

NEGLIGIBLE_GAIN = 0.15
NEGLIGIBLE = 0.05  # a difference in frequency response that no tuning would notice
CHANGE_TAKES = 6 * 3600.0  # episodes closer together than this differ for some other reason than wear or fouling


@dataclass(frozen=True, eq=False)
class FittedEpisode:
    episode: Episode
    estimate: Estimate

    @property
    def trusted(self) -> bool:
        return self.estimate.confidence is not Confidence.LOW

    @property
    def operating_point(self) -> float:
        """The middle of the range over which OP moved."""
        return float(np.nanquantile(self.episode.record.op, [0.05, 0.95]).mean())

    @property
    def op_swing(self) -> float:
        return float(np.ptp(np.nanquantile(self.episode.record.op, [0.05, 0.95])))

    @property
    def direction(self) -> float:
        """1 if OP went up, -1 if down, 0 if both ways."""
        if self.episode.kind is EpisodeKind.STEP:
            return float(np.sign(self.episode.size))
        if self.episode.kind is EpisodeKind.SETPOINT_STEP and self.estimate.model.stability is Stability.STABLE:
            return float(np.sign(self.episode.size * self.estimate.model.gain))
        return 0.0


def agree(a: Estimate, b: Estimate) -> bool:
    apart = distance(a.model, b.model, crossover_band(a.model, a.period))
    if apart > a.uncertainty + b.uncertainty + NEGLIGIBLE:
        return False
    gains = a.interval("gain"), b.interval("gain")
    if not (gains[0] and gains[1] and a.model.stability is b.model.stability is Stability.STABLE):
        return True
    # A slow test can leave the dynamics open and still pin down the gain.
    gap = max(gains[0].low, gains[1].low) - min(gains[0].high, gains[1].high)
    return gap <= NEGLIGIBLE_GAIN * abs(a.model.gain)


def groups_of(members: Sequence[FittedEpisode]) -> list[list[FittedEpisode]]:
    """Each episode joins the nearest group whose most precise member it agrees with. Groups keep time order."""
    groups: list[list[FittedEpisode]] = []
    for member in sorted(members, key=lambda member: member.estimate.uncertainty):
        own = member.estimate
        band = crossover_band(own.model, own.period)
        fitting = [group for group in groups if agree(group[0].estimate, own)]
        if fitting:
            min(fitting, key=lambda group: distance(group[0].estimate.model, own.model, band)).append(member)
        else:
            groups.append([member])
    return [sorted(group, key=lambda member: member.episode.start) for group in groups]


def _apart(groups: Sequence[Sequence[FittedEpisode]], by: Callable[[FittedEpisode], float], least: float) -> bool:
    """Whether the groups do not overlap in a quantity, and span more than `least` of it."""
    spans = sorted((min(map(by, group)), max(map(by, group))) for group in groups)
    gaps = [later[0] - earlier[1] for earlier, later in pairwise(spans)]
    return min(gaps) > 0 and spans[-1][0] - spans[0][1] > least


def apart_in_time(groups: Sequence[Sequence[FittedEpisode]]) -> bool:
    return _apart(groups, lambda member: member.episode.start, CHANGE_TAKES)


def apart_in_operating_point(groups: Sequence[Sequence[FittedEpisode]]) -> bool:
    swing = float(np.median([member.op_swing for group in groups for member in group]))
    # Steps up and down from one place lie a swing apart, and differ first of all in direction.
    return _apart(groups, lambda member: member.operating_point, swing * (1.5 if apart_in_direction(groups) else 0.5))


def apart_in_direction(groups: Sequence[Sequence[FittedEpisode]]) -> bool:
    return len(groups) == 2 and _apart(groups, lambda member: member.direction, 1)
