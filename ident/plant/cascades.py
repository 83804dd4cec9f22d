"""Cascades that the data shows: one loop's OP is another's SP, in whatever units."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ident.arrays import Floats

# The correlation of the two signals' changes. Unrelated loops, and ratios with a common flow, stay far below it.
MATCH = 0.95
LEAST_MOVES = 10  # minutes over which the movement is spread, so that one shared event is no match
CLOCK_SLACK = 3  # minutes in each mean, since the two tags may be logged at different instants


def cascades_in(outputs: Mapping[str, Floats], setpoints: Mapping[str, Floats]) -> dict[str, tuple[str, ...]]:
    """Each master's slaves. The signals are by loop, as means over the same minutes, with NaN for a gap."""
    ops, sps = (
        {name: moves for name, each in given.items() if (moves := _moves(each)).any()} for given in (outputs, setpoints)
    )
    if not (ops and sps):
        return {}
    match = np.abs(np.array([*ops.values()]) @ np.array([*sps.values()]).T)
    match[np.equal.outer(np.array([*ops], object), np.array([*sps], object))] = 0  # a loop's OP follows its own SP
    slaves: dict[str, tuple[str, ...]] = {}
    for slave, column in zip(sps, match.T, strict=True):
        master = [*ops][int(column.argmax())]
        # A valve follows its set-point as closely, so a loop with that same set-point is a sibling and no master.
        if column.max() >= MATCH and not (master in sps and abs(sps[master] @ sps[slave]) >= column.max()):
            slaves[master] = (*slaves.get(master, ()), slave)
    return slaves


def _moves(signal: Floats) -> Floats:
    """The changes' square roots, so that a few large ones do not rule. Of unit norm, or zeros if there are too few."""
    changes = np.convolve(np.nan_to_num(np.diff(signal.astype(float), prepend=np.nan)), np.ones(CLOCK_SLACK))
    sizes = np.abs(changes)
    if not sizes.any() or sizes.sum() ** 2 < CLOCK_SLACK * LEAST_MOVES * (sizes @ sizes):
        return np.zeros(len(changes))
    return np.asarray(np.sign(changes) * np.sqrt(sizes / sizes.sum()))
