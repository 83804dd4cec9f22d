"""The latest minute means of some tags in the file that was just read, for proposing cascades."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from duckdb import DuckDBPyConnection

from data.looplist.loop import Loop
from data.readers.result import STAGED
from ident.arrays import Floats
from ident.plant.cascades import cascades_in
from ident.signals.operation import MINUTE

MOST_MINUTES = 1440  # of each tag: a master moves its slave often enough in a day, and this bounds the memory


class Minutes:
    """Gathers from one file after another."""

    def __init__(self) -> None:
        self._means: dict[str, Floats] = {}  # rows of a minute's number and its mean

    def add_staged(self, connection: DuckDBPyConnection) -> None:
        found = connection.execute(
            f"""SELECT tag, list([minute, mean] ORDER BY minute DESC)[:{MOST_MINUTES}] FROM (
                SELECT tag, floor(epoch(time) / {MINUTE}) AS minute, avg(value) AS mean FROM {STAGED}
                WHERE good AND isfinite(value) GROUP BY ALL
            ) GROUP BY tag"""
        )
        while row := found.fetchone():
            rows = np.vstack([self._means.get(row[0], np.zeros((0, 2))), row[1]])
            self._means[row[0]] = rows[np.argsort(rows[:, 0], kind="stable")][-MOST_MINUTES:]

    def with_cascades(self, loops: Sequence[Loop]) -> list[Loop]:
        """The loops with the slaves whose SP moves as their OP does."""
        outputs = {loop.name: loop.op for loop in loops if loop.op in self._means}
        setpoints = {loop.name: loop.sp for loop in loops if loop.sp and loop.sp in self._means}
        if not (outputs and setpoints):
            return list(loops)
        clock = self._clock(outputs.values())
        ops, sps = ({name: self._held(tag, clock) for name, tag in tags.items()} for tags in (outputs, setpoints))
        found = cascades_in(ops, sps)
        return [
            replace(
                loop, facts=replace(loop.facts, slaves=tuple(dict.fromkeys((*loop.facts.slaves, *found[loop.name]))))
            )
            if loop.name in found
            else loop
            for loop in loops
        ]

    def _clock(self, tags: Collection[str]) -> Floats:
        last = np.median([self._means[tag][-1, 0] for tag in tags])
        return np.asarray(np.floor(last) - np.arange(MOST_MINUTES)[::-1])

    def _held(self, tag: str, clock: Floats) -> Floats:
        minutes, means = self._means[tag].T
        latest = np.searchsorted(minutes, clock, "right") - 1
        return np.where(latest >= 0, means[latest], np.nan)
