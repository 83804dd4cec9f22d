"""One loop out of one file, in memory: its facts and its samples."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import duckdb
import numpy as np

from data.errors import InputError
from data.looplist.choose import Choices, choose_loop
from data.looplist.loop import Loop
from data.looplist.match import match_tags
from data.looplist.row import given_facts
from data.modes import decode_modes
from data.period import dated_period, elapsed_period
from data.readers import limits
from data.readers.options import ReadOptions
from data.readers.read import read_file
from data.readers.result import STAGED, Reading
from data.readers.timestamps.order import clock_text
from data.switches import NUMBER_SQL
from data.timezones import moment, parse_zone
from data.warehouse.connection import connect
from ident.loop import Range
from ident.signals.record import LoopSamples, Samples


@dataclass(frozen=True, eq=False)
class LoopData:
    loop: Loop
    samples: LoopSamples
    reading: Reading
    notes: tuple[str, ...]  # the reading's too


def read_loop(path: Path, options: ReadOptions, choices: Choices, loops: Sequence[Loop] = ()) -> LoopData:
    """A listed loop that is found in the file brings its facts."""
    with (
        tempfile.TemporaryDirectory(prefix="loopsift-", ignore_cleanup_errors=True) as spill,
        closing(connect(None, Path(spill))) as connection,
    ):
        reading = read_file(path, options, connection)
        try:
            loop = choose_loop(reading.tags, choices, loops, Path(path).name.split(".")[0])
            signals = {tag: _load(tag, connection) for tag in loop.tags}
            _check(loop, signals, reading)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    modes, note = None, "There is no mode tag, so the mode is inferred from OP and PV."
    if loop.mode:
        held = signals[loop.mode]
        values, remark = decode_modes(loop.mode, held.value, held.text, held.good, loop.modes or options.modes)
        modes, note = None if values is None else Samples(held.time, values), remark or ""
    _, missing = match_tags([each for each in loops if each.name == loop.name], [tag.name for tag in reading.tags])
    notes = (*reading.notes, *(f"Loop {loop.name} is analysed, but {tag}." for tag in missing), note)
    samples = loop.samples(lambda tag: Samples(signals[tag].time, signals[tag].number), modes)
    return LoopData(loop, samples, reading, tuple(filter(None, notes)))


def with_facts(data: LoopData, given: Mapping[str, str]) -> LoopData:
    """For a loop of no list. `given` holds the cells that its row would have, by column."""
    facts, unused = given_facts(given)
    notes = (*data.notes, f"The settings are not used: {unused}.") if unused else data.notes
    return replace(data, loop=replace(data.loop, facts=facts), notes=notes)


def with_period(data: LoopData, since: str | None, until: str | None) -> LoopData:
    """With the period to be fitted as one episode, cut to the record. Times are on the file's own clock."""
    reading, pv = data.reading, data.samples.pv
    zone = reading.zone or "UTC"
    asked = elapsed_period(since, until, reading.time_unit) if reading.elapsed else dated_period(since, until, zone)
    times = pv.time[np.isfinite(pv.value)]
    if np.count_nonzero((times >= asked.low) & (times <= asked.high)) < 2:
        first, last = (
            f"{end / reading.time_unit:g}" if reading.elapsed else f"{moment(end, parse_zone(zone)):%Y-%m-%dT%H:%M:%S}"
            for end in (times[0], times[-1])
        )
        raise InputError(
            f"{reading.source}: {data.loop.pv} has no data between --from and --to. It runs from {first} to {last}"
            f"{'' if reading.elapsed else f' ({zone})'}; name times between those."
        )
    chosen = Range(max(asked.low, float(times[0])), min(asked.high, float(times[-1])))
    return replace(data, loop=replace(data.loop, facts=replace(data.loop.facts, chosen=chosen)))


@dataclass(frozen=True, eq=False)
class _Signal:
    time: np.ndarray
    value: np.ndarray
    text: np.ndarray
    good: np.ndarray
    number: np.ndarray  # as the analysis takes it


def _load(tag: str, connection: duckdb.DuckDBPyConnection) -> _Signal:
    """In time order, and without the repeats of a stretch that the file holds twice."""
    found = connection.execute(
        f"""SELECT epoch_us(time) AS micros, coalesce(value, 'NaN'::DOUBLE) AS held, coalesce(text, '') AS word, good,
            {NUMBER_SQL} AS number
        FROM {STAGED} WHERE tag = ? GROUP BY time, value, text, good ORDER BY time, min(seq)""",
        [tag],
    ).fetchnumpy()
    micros, *columns = (np.asarray(found[name]) for name in ("micros", "held", "word", "good", "number"))
    return _Signal(micros / 1e6, *columns)


def _check(loop: Loop, signals: Mapping[str, _Signal], reading: Reading) -> None:
    for role, tag in (("PV", loop.pv), ("OP", loop.op)):
        signal = signals[tag]
        if not np.isfinite(signal.number).any():
            held = (
                f"it holds '{signal.text[0]}'"
                if signal.text[0] or not reading.bad
                else f"samples {reading.bad[0].reason}"
            )
            raise InputError(f"the {role} tag {tag} has no good number ({held}). Check --{role.lower()} and --quality.")
    time = np.unique(signals[loop.pv].time)
    if len(time) > 1 and (time[-1] - time[0]) / np.median(np.diff(time)) > limits.SCANS:
        raise InputError(
            f"{loop.pv} runs from {clock_text(time[0])} to {clock_text(time[-1])}, more than the limit of "
            f"{limits.SCANS:,} scans for one analysis. Use 'loopsift run', or export the period of the test."
        )
