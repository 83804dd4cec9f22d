"""What a first run says of the loop list's empty columns, and what filling them in would give."""

from __future__ import annotations

from collections.abc import Callable, Collection

from data.looplist.loop import Loop
from data.warehouse import runs
from tasks.runtime.console import counted
from tasks.runtime.session import Session

_UNLOCKS: tuple[tuple[str, Callable[[Loop], object], str], ...] = (
    ("sp", lambda loop: loop.sp, "models from set-point moves, the control error, and the running settings"),
    ("pv_min, pv_max", lambda loop: loop.facts.pv_range, "gains in % of range, as most controllers take them"),
    ("op_min, op_max", lambda loop: loop.facts.op_range, "OP's true limits, in place of assumed ones"),
    (
        "gain, ti_s, td_s, action",
        lambda loop: loop.facts.controller,
        "a comparison with the running settings, also where the data does not show them, and a check on the ranges",
    ),
    (
        "form",
        lambda loop: loop.facts.form,
        "settings as the controller takes them, in place of standard form and seconds",
    ),
)


def hint_columns(session: Session) -> None:
    """Until a run has finished: after that the engineer knows, and a scheduled run should not nag."""
    if runs.any_finished_since(session.warehouse, 0) or not (lines := _unlocks(session.loops.values())):
        return
    how = "Fill in these columns of the loop list"
    if session.listed is None:
        how = "Write a loop list with `loopsift loops SOURCE --output loops.csv`, name it with --loops, and fill in"
    session.progress.note("\n".join((f"There is more to be had. {how}:", *lines)))


def _unlocks(loops: Collection[Loop]) -> list[str]:
    return [
        f"  {columns} ({counted(without, 'loop')}): {gives}."
        for columns, has, gives in _UNLOCKS
        if (without := sum(not has(loop) for loop in loops))
    ]
