"""Whether the moves of one pulse or sequence all draw the same response."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ident.arrays import Floats, filled
from ident.episodes.episode import Episode, EpisodeKind
from ident.episodes.moves import find_moves
from ident.estimate import Note
from ident.model import Model, Stability
from ident.refine.replay import response, start_terms

MOST_MOVES = 60
CLEAR_ERROR = 0.1  # a move is judged by itself if its gain is known this well
NOISE_MEMORY = 10  # scans over which noise is taken to be correlated
UNANSWERED = 0.25  # a move that shows less than this share of the others' gain did not reach the process
MATTERS = 1.3  # a ratio of gains that tuning would notice


@dataclass(frozen=True, eq=False)
class MoveGains:
    """One entry for each move that is clear enough to judge."""

    gains: Floats  # over the model's
    sizes: Floats
    levels: Floats  # OP halfway through the move

    @property
    def unanswered_share(self) -> float:
        return float(np.mean(self.gains < UNANSWERED * np.quantile(self.gains, 0.75)))

    def variation(self) -> Note | None:
        """How the gain varies, if the direction or the operating point sorts the moves' gains cleanly."""
        rising, high = self.sizes > 0, self.levels > (self.levels.min() + self.levels.max()) / 2
        if np.ptp(self.levels) > np.median(np.abs(self.sizes)) / 2 and (ratio := self._ratio(high)):
            at = self.levels[high].mean(), self.levels[~high].mean()
            message = f"The gain with OP near {at[0]:.3g} is {ratio:.2g} times that near {at[1]:.3g}."
            return Note("varies_with_operating_point", message)
        if ratio := self._ratio(rising):
            message = f"The gain when OP rises is {ratio:.2g} times that when it falls; a dead band also does this."
            return Note("varies_with_direction", message)
        return None

    def _ratio(self, chosen: np.ndarray) -> float | None:
        these, others = self.gains[chosen], self.gains[~chosen]
        if not len(these) or not len(others) or min(np.median(these), np.median(others)) <= 0:
            return None
        ratio = float(np.median(these) / np.median(others))
        sorted_share = np.mean((these[:, None] > others) == (ratio > 1))
        return ratio if abs(np.log(ratio)) > np.log(MATTERS) and sorted_share >= 0.8 else None


def move_gains(model: Model, episode: Episode) -> MoveGains | None:
    """Regress PV on the model's response to each move. None unless at least two moves can be judged."""
    record = episode.record
    if episode.kind not in (EpisodeKind.PULSE, EpisodeKind.SEQUENCE) or model.stability is not Stability.STABLE:
        return None
    op, last = filled(record.op), record.index_at(episode.end)
    first = max(record.index_at(episode.start) - 1, 0)
    moves = [move for move in find_moves(op[first:last]) if move.size]
    if not 2 <= len(moves) <= MOST_MOVES:
        return None
    unit = response(model, np.r_[0, np.ones(last)], record.period)
    since = np.arange(last)[:, None] - first + 1 - np.array([(move.first + move.last) // 2 for move in moves])
    sizes = np.array([move.size for move in moves])
    known = np.isfinite(record.pv[:last])
    basis = np.column_stack([sizes * unit[np.maximum(since, 0)], start_terms(model, episode)[:last]])[known]
    normal = basis.T @ basis
    inverse = np.linalg.inv(normal + np.diag(1e-10 * normal.diagonal() + 1e-30))  # a move never seen stays unknown
    solved = inverse @ basis.T @ record.pv[:last][known]
    scatter = max(float(np.std(record.pv[:last][known] - basis @ solved)), record.noise)
    clear = scatter * np.sqrt(NOISE_MEMORY * np.abs(inverse.diagonal()[: len(moves)])) < CLEAR_ERROR
    levels = np.array([op[first + move.last] for move in moves]) - sizes / 2
    return MoveGains(solved[: len(moves)][clear], sizes[clear], levels[clear]) if clear.sum() >= 2 else None
