"""Which loops disturb each other, from their everyday running.

Loop A disturbs loop B if what is new in A's OP foretells what is new in B's error (Granger, "Investigating causal
relations by econometric models and cross-spectral methods", 1969), or if B's error answers A's tests and set-point
moves again and again. An upset that reaches both loops can look the same, and calls for the same care.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ident.arrays import Floats, Ints, Mask, lagged
from ident.signals.operation import MINUTE, Operation

MEMORY = 12  # minutes of its own past, from which each signal is foretold
LAGS = ((0, 1), (1, 2), (2, 4), (4, 8), (8, 16), (16, 32))  # minutes after a move in which its effect is looked for
CLIP = 2.0  # times its usual size, so that a few upsets that fall together prove nothing
LEAST_MINUTES = 120
SIGMAS = 6.0  # by chance once in 10^8 pairs of loops
FELT = 0.15  # the least correlation that matters: 2% of the variance
ANSWER_MINUTES = (2, 8, 32)  # over which the answer to a move is averaged
LEAST_MOVES, MOST_MOVES = 3, 60  # of a set-point or of OP by hand, in a week; more are a master's work
CHANCE = 1e-8  # that the answers are those of any other minutes
TOGETHER = 3  # loops whose set-points move in the same minutes, as in a rate change


def on_one_clock(histories: Mapping[str, Operation], name: str) -> dict[str, Floats]:
    """One field of each history, over the same minutes."""
    return dict(
        zip(
            histories,
            _laid_out([*histories.values()], [getattr(each, name) for each in histories.values()]),
            strict=True,
        )
    )


def _laid_out(histories: Sequence[Operation], signals: Sequence[Floats]) -> Floats:
    start, end = min(each.start for each in histories), max(each.end for each in histories)
    whole = np.full((len(histories), round((end - start) / MINUTE)), np.nan)
    for row, history, signal in zip(whole, histories, signals, strict=True):
        at = round((history.start - start) / MINUTE)
        row[at : at + len(signal)] = signal
    return whole


def couplings(histories: Mapping[str, Operation]) -> set[tuple[str, str]]:
    """Pairs of a loop and one that it disturbs."""
    names, loops = list(histories), list(histories.values())
    if len(loops) < 2:
        return set()
    surprises = _laid_out(loops, [_news(each.sp - each.pv, each.controlling, each.changes(each.sp)) for each in loops])
    moves = _laid_out(
        loops, [_news(np.diff(each.op, prepend=np.nan), each.controlling | each.manual) for each in loops]
    )
    outside = np.nan_to_num(_laid_out(loops, [_outside_moves(each) for each in loops]))
    shared = _after(
        np.count_nonzero([_after(row != 0, 1, before=1) for row in outside], axis=0) >= TOGETHER, LAGS[-1][1]
    )
    surprises[shared | np.array([_after(row != 0, LAGS[-1][1], before=2) for row in outside])] = np.nan
    found = _foretold(moves, surprises)
    for cause, moved in enumerate(outside * ~shared):
        found[cause] |= _answered(moved, surprises)
    np.fill_diagonal(found, False)
    return {(names[cause], names[effect]) for cause, effect in zip(*np.nonzero(found), strict=True)}


def _news(signal: Floats, known: Mask, own_input: Floats | None = None) -> Floats:
    """What the signal's own past, and its loop's set-point, do not foretell; over its usual size."""
    known = known & np.isfinite(signal)
    values = np.where(known, signal, 0.0)
    rows = known & ~_after(~known, MEMORY)
    news = np.full(len(signal), np.nan)
    if rows.sum() < LEAST_MINUTES:
        return news
    past = [lagged(values, 1, MEMORY + 1), np.ones((len(values), 1))]
    terms = np.hstack(past if own_input is None else [*past, lagged(np.r_[own_input, 0], 0, MEMORY + 1)[1:]])[rows]
    left = values[rows] - terms @ np.linalg.lstsq(terms.T @ terms, terms.T @ values[rows])[0]
    if size := np.abs(left).mean():
        news[rows] = left / size
    return news


def _outside_moves(history: Operation) -> Floats:
    """The direction of OP's move, in each minute in which somebody began to move SP or OP."""
    by_hand = history.manual & np.roll(history.manual, 1) & (np.abs(np.diff(history.op, prepend=np.nan)) > 0)
    moved = by_hand | (history.changes(history.sp) != 0)
    begins = moved & ~np.roll(moved, 1)
    if moved.sum() > MOST_MOVES * ANSWER_MINUTES[0]:
        begins = by_hand & ~np.roll(by_hand, 1)
    return np.nan_to_num(np.sign(np.roll(history.op, -1) - np.roll(history.op, 1))) * begins


def _after(mask: Mask, minutes: int, before: int = 0) -> Mask:
    """The mask, and as many minutes after each of its own."""
    return np.asarray(np.convolve(mask, np.ones(before + minutes + 1))[before : before + len(mask)] > 0)


def _foretold(moves: Floats, surprises: Floats) -> Mask:
    """By cause and effect."""
    causes, effects = (_clipped(each) for each in (moves, surprises))
    found = np.zeros((len(moves), len(moves)), bool)
    sums = np.cumsum(np.pad(causes, ((0, 0), (LAGS[-1][1], 0))), axis=1)
    for first, stop in LAGS:
        earlier = (np.roll(sums, first, axis=1) - np.roll(sums, stop, axis=1))[:, LAGS[-1][1] :]
        product = np.abs(earlier @ effects.T)
        sizes = np.outer(np.linalg.norm(earlier, axis=1), np.linalg.norm(effects, axis=1))
        found |= (product > SIGMAS * np.sqrt(earlier**2 @ (effects**2).T)) & (product > FELT * sizes)
    return found


def _clipped(news: Floats) -> Floats:
    clipped, known = np.nan_to_num(news.clip(-CLIP, CLIP)), np.isfinite(news)
    centres = clipped.sum(axis=1, keepdims=True) / known.sum(axis=1, keepdims=True).clip(1)
    return np.asarray((clipped - centres) * known, np.float32)


def _answered(moved: Floats, surprises: Floats) -> Mask:
    """By effect. Each answer is ranked among all minutes, and the ranks are combined by Fisher's method."""
    from scipy.special import gammaincc  # a run with nothing new loads no SciPy

    found = np.zeros(len(surprises), bool)
    if np.count_nonzero(moved) < LEAST_MOVES:
        return found
    for effect, surprise in enumerate(surprises):
        at = np.flatnonzero(moved * np.isfinite(surprise))
        for chances in _chances(np.nan_to_num(surprise), at, moved[at]) if len(at) >= LEAST_MOVES else ():
            found[effect] |= gammaincc(len(at), -np.log(chances).sum()) < CHANCE
    return found


def _chances(surprise: Floats, at: Ints, directions: Floats) -> Iterator[Floats]:
    """For each length and sign of an answer, the share of all minutes that are followed by as large a one."""
    for minutes in ANSWER_MINUTES:
        answers = np.convolve(surprise, np.ones(minutes))[minutes - 1 :]
        sizes = np.sort(np.abs(answers[surprise != 0]))
        beyond = (1 + len(sizes) - np.searchsorted(sizes, np.abs(answers[at]))) / (1 + len(sizes)) / 2
        for sign in (1, -1):
            yield np.where(sign * directions * answers[at] > 0, beyond, 1 - beyond)
