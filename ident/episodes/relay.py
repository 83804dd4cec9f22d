"""Find relay tests: OP switching between two levels whenever PV crosses a threshold. Autotuners report any mode."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ident.arrays import Floats, Ints, Mask, filled, runs
from ident.episodes.episode import EpisodeCandidate, EpisodeKind
from ident.signals.record import Record

LEAST_SWITCHES = 5  # two whole cycles
LEVEL_TOLERANCE = 0.25  # of the relay's height; some autotuners trim their levels as they go
FIXED_LEVELS = 0.02  # a short run counts only if its levels repeat this closely, which moves by hand do not
LEAST_HEIGHT = 0.005  # of OP's value; less is a stored OP flickering within its deadband
PERIOD_TOLERANCE = 0.25
SWITCH_SCANS = 3  # a switch, with its chatter or rate limit, is over within this many scans


def find_relay_tests(record: Record, taken: Mask, own: slice) -> Iterator[EpisodeCandidate]:
    holds = _holds(np.where(taken, np.nan, record.op))
    if len(holds) <= LEAST_SWITCHES:
        return
    levels = record.op[holds[:, 0]]
    heights = np.diff(levels)
    lengths = holds[:, 1] - holds[:, 0]
    prompt = holds[1:, 0] - holds[:-1, 1] <= np.maximum(SWITCH_SCANS, 0.2 * np.minimum(lengths[1:], lengths[:-1]))
    returns = np.abs(heights[1:] + heights[:-1]) < LEVEL_TOLERANCE * np.abs(heights[1:])
    chains = runs(returns & prompt[1:] & prompt[:-1])
    for first, stop in chains[chains[:, 1] - chains[:, 0] >= LEAST_SWITCHES - 1]:
        switches = holds[first : stop + 1, 1] + 1
        height = float(np.median(np.abs(heights[first : stop + 1])))
        trims = np.abs(levels[first + 2 : stop + 2] - levels[first:stop]) / height
        fixed_levels = np.median(trims) < FIXED_LEVELS or len(switches) >= 2 * LEAST_SWITCHES
        deliberate = height > LEAST_HEIGHT * abs(levels[first])
        if deliberate and fixed_levels and _regular(switches) and _follows_pv(record.pv, switches, record.noise):
            half = int(np.diff(switches).max())
            begin = int(switches[0])
            entry = holds[first, 0]
            if entry and begin - entry <= 2 * half and abs(levels[first] - record.op[entry - 1]) > height / 4:
                begin = int(entry)  # the first move, from the working point to one of the levels
            end = int(min(holds[stop + 1, 1] + 1, switches[-1] + half))
            resumes = np.flatnonzero(record.automatic[end : end + half])
            end += int(resumes[0]) if len(resumes) else 0  # the last half cycle, cut short by the return to automatic
            yield EpisodeCandidate(EpisodeKind.RELAY, begin, end, height / 2)


def _holds(op: Floats) -> Ints:
    """(first, last) sample of each stretch of constant OP, without the brief ones that chatter makes."""
    holds = runs(np.diff(op) == 0)
    lengths = np.pad(holds[:, 1] - holds[:, 0], 2)
    before, after = np.maximum(lengths[:-4], lengths[1:-3]), np.maximum(lengths[3:-1], lengths[4:])
    holds = holds[lengths[2:-2] * 15 > np.minimum(before, after)]
    # A spike in PV throws the relay over for a moment, and so cuts one hold in two.
    goes_on = (op[holds[1:, 0]] == op[holds[:-1, 1]]) & (holds[1:, 0] - holds[:-1, 1] <= 2 * SWITCH_SCANS)
    goes_on &= holds[1:, 1] - holds[:-1, 0] > 5 * (holds[1:, 0] - holds[:-1, 1])
    return np.column_stack([holds[np.r_[True, ~goes_on], 0], holds[np.r_[~goes_on, True], 1]]) if len(holds) else holds


def _regular(switches: Ints) -> bool:
    """Whether OP keeps to each level for about the same time in every cycle, as it does not in a random sequence."""
    sides = np.diff(switches)[::2], np.diff(switches)[1::2]
    usual = np.concatenate([np.abs(side - np.median(side)) <= PERIOD_TOLERANCE * np.median(side) + 1 for side in sides])
    return bool(usual.mean() >= 0.7)


def _follows_pv(pv: Floats, switches: Ints, noise: float) -> bool:
    """Whether PV is on its way through the same level at like switches. Under timed moves it has often settled."""
    shape = filled(pv[switches[0] - 1 : switches[-1] + 1])
    at = switches - switches[0] + 1
    swing = np.ptp(shape[at[-3] :])
    scan_step = np.abs(np.diff(shape)).max()
    scatter = max(np.median(np.abs(np.diff(shape[at[side::2]]))) for side in (0, 1))
    approach = np.median(np.abs(shape[at[1:]] - shape[at[1:] - np.maximum(np.diff(at) // 4, 1)]))
    return bool(swing > 4 * noise and scatter <= 0.15 * swing + 3 * noise + scan_step and approach > 0.05 * swing)
