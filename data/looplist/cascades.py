"""Which loops of a list set which others' set-points."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from data.looplist.loop import Loop


def with_slaves(loops: Sequence[Loop]) -> tuple[list[Loop], list[str]]:
    """The loops with their slaves spelled as the list names them, and notes on those that it lacks.

    A loop whose SP tag is another's OP tag is that one's slave, whether the list says so or not.
    """
    names = {loop.name.casefold(): loop.name for loop in loops}
    by_setpoint: dict[str | None, list[str]] = {}
    for loop in loops:
        by_setpoint.setdefault(loop.sp, []).append(loop.name)
    linked, notes = [], []
    for loop in loops:
        listed = [name for cell in loop.facts.slaves for name in _split(cell, names)]
        # One that is not listed stays, since it still says that OP moves no valve.
        if unknown := [name for name in listed if name.casefold() not in names]:
            notes.append(f"{loop.name} has the slave {', '.join(unknown)}, which is not in the list.")
        slaves = [*(names.get(name.casefold(), name) for name in listed), *by_setpoint.get(loop.op, ())]
        others = tuple(name for name in dict.fromkeys(slaves) if name != loop.name)
        linked.append(replace(loop, facts=replace(loop.facts, slaves=others)))
    return linked, notes


def _split(cell: str, names: dict[str, str]) -> list[str]:
    """A space parts two names, unless it is part of a listed one."""
    parts = [part.strip() for part in re.split(r"[;,]", cell)]
    return [name for part in parts for name in ([part] if part.casefold() in names else part.split())]
