"""Set-points that move together, as in a change of production rate.

Every loop is then upset by the others just as its own set-point moves, and no fit can tell the two apart.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ident.arrays import Floats, Ints
from ident.estimate import Note
from ident.health.results import Member

TOGETHER = 60.0  # seconds: one supervisory cycle, or one scan of a slow historian
AROUND = 6 * 3600.0  # seconds on either side, which show how many moves fall together by chance
LEAST_OTHERS = 3  # loops; two may be a cascade or a ratio
CHANCE_SIGMAS = 4.0
MOSTLY = 0.5  # of the moves behind a model


def rate_change_warnings(members: Sequence[Member]) -> dict[str, Note]:
    """By name, for the loops whose model rests on moves that many other loops made too."""
    moves = np.sort([time for member in members for time in member.health.setpoint_moves])
    warnings = {}
    for member in (member for member in members if member.health.model_moves):
        times, own = np.array(member.health.model_moves), np.sort(member.health.setpoint_moves)
        near, around = (_count(moves, times, reach) - _count(own, times, reach) for reach in (TOGETHER, AROUND))
        chance = (around - near) * TOGETHER / AROUND
        shared = near >= np.maximum(LEAST_OTHERS, chance + CHANCE_SIGMAS * np.sqrt(chance) + 1)
        if shared.mean() >= MOSTLY:
            warnings[member.name] = Note(
                "moved_with_others",
                f"The model rests on set-point moves that about {np.median(near[shared]):.0f} other loops made at the "
                "same time, as in a rate change. Their effect on PV may be in the model. Confirm it with a step on "
                "this loop alone before you change the settings.",
            )
    return warnings


def _count(ordered: Floats, times: Floats, reach: float) -> Ints:
    return np.searchsorted(ordered, times + reach, "right") - np.searchsorted(ordered, times - reach)
