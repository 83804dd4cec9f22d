"""From clock readings to UTC, through both clock changes."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from duckdb import DuckDBPyConnection

from data.errors import InputError
from data.readers.load import CELLS
from data.readers.result import Ledger
from data.readers.timestamps.order import clock_text, extent
from data.timezones import ClockChange, clock_changes, offset_at, parse_zone
from ident.arrays import Floats, Mask

UNSURE = "(in the repeated hour)"  # stands for the text of a sample that may belong to either pass

# Between them these change their clocks on the same local hours as nearly every other zone.
_COMMON_ZONES = (
    "Europe/London", "Europe/Berlin", "Europe/Helsinki", "America/New_York", "Australia/Sydney", "Pacific/Auckland",
    "America/Santiago", "Africa/Cairo", "Asia/Jerusalem",
)  # fmt: skip
_NEAR = 900  # seconds; data this close to both ends of an hour run through it


@dataclass(frozen=True)
class Placement:
    utc: str  # SQL for a row's time in UTC
    notes: tuple[str, ...] = ()
    in_repeated_hour: bool = False  # wholly, and only once, so that it may be either pass


@dataclass(frozen=True)
class _Stretch:
    """The local samples in and around the hour of a clock change, oldest row first."""

    row: Floats
    tag: Floats
    time: Floats
    value: Floats
    low: int
    high: int

    @property
    def inside(self) -> Mask:
        return (self.time >= self.low) & (self.time < self.high)

    def by_tag(self) -> list[np.ndarray]:
        order = np.argsort(self.tag, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.tag[order])) + 1)


def place_in_utc(zone_name: str | None, direction: int, ledger: Ledger, connection: DuckDBPyConnection) -> Placement:
    span = extent(connection, "local")
    if span is None:
        return Placement("time")
    start, end = int(span[0]), int(span[1]) + 1
    zone = parse_zone(zone_name or "UTC")
    changes = clock_changes(zone, start, end)
    _refuse_foreign_changes(zone_name, changes, start, end, direction, connection)
    notes = (
        [] if zone_name else ["The times state no time zone and were taken as UTC. For local time, pass --timezone."]
    )
    in_repeated_hour = False
    for change in changes:
        stretch = _stretch(change, start, end, direction, connection)
        if stretch is None or not stretch.inside.any():
            continue
        if change.repeats:
            notes += _part_passes(change, stretch, connection)
            in_repeated_hour = (
                stretch.low <= span[0] and span[1] <= stretch.high and not extent(connection, "NOT local")
            )
        else:
            _drop_skipped_hour(zone_name, stretch, ledger, connection)
    offset = str(changes[-1].after if changes else offset_at(zone, start))
    if changes:
        branches = (f"WHEN time < make_timestamp({c.window[1] * 10**6}) THEN {c.before}" for c in changes)
        offset = f"CASE {' '.join(branches)} ELSE {offset} END"
    utc = f"CASE WHEN local THEN make_timestamp(epoch_us(time) - ({offset}) * 1000000::BIGINT) ELSE time END"
    return Placement("time" if offset == "0" else utc, tuple(notes), in_repeated_hour)


def _between(low: float, high: float) -> str:
    return f"local AND time >= make_timestamp({int(low * 10**6)}) AND time < make_timestamp({int(high * 10**6)})"


def _stretch(
    change: ClockChange, start: int, end: int, direction: int, connection: DuckDBPyConnection
) -> _Stretch | None:
    low, high = change.window
    if high + _NEAR < start or low - _NEAR > end:
        return None
    found = connection.execute(
        f"""SELECT rowid AS id, hash(tag) AS tag, epoch(time) AS time, coalesce(value, hash(text) % 1000000) AS value
        FROM {CELLS} WHERE {_between(low - _NEAR, high + _NEAR)} ORDER BY rowid * {direction}"""
    ).fetchnumpy()
    row, tag, time, value = (np.asarray(found[name]) for name in ("id", "tag", "time", "value"))
    return _Stretch(row, tag, time, value, low, high) if len(row) else None


def _refuse_foreign_changes(
    zone_name: str | None, own: list[ClockChange], start: int, end: int, direction: int, connection: DuckDBPyConnection
) -> None:
    """Refuse data whose clock changes where the zone's does not."""
    known = {change.window for change in own}
    foreign = {c.window: c for name in _COMMON_ZONES for c in clock_changes(parse_zone(name), start, end)}
    for window, change in sorted(foreign.items()):
        if window in known or (zone_name and not change.repeats):  # a named zone makes a missing hour a plain gap
            continue
        stretch = _stretch(change, start, end, direction, connection)
        if stretch and (_repeats(stretch) if change.repeats else _skips(stretch)):
            way, when = ("back", window[1]) if change.repeats else ("forward", window[0])
            cause = f"the clock goes {way} an hour at {clock_text(when)}"
            if zone_name:
                raise InputError(
                    f"{cause}, which it does not in {zone_name}. Pass the plant's own time zone as --timezone."
                )
            raise InputError(
                f"{cause}, so these are local times. Pass the plant's time zone, as in --timezone Europe/Berlin."
            )


def _repeats(stretch: _Stretch) -> bool:
    """Whether some tag runs through the hour twice, with other values the second time."""
    hour = stretch.high - stretch.low
    for rows in stretch.by_tag():
        rows = rows[stretch.inside[rows]]
        time, value = stretch.time[rows], stretch.value[rows]
        steps = np.diff(time)
        repeated = len(time) - len(np.unique(time))
        differing = len(np.unique(np.c_[time, value], axis=0)) - len(np.unique(time))
        if np.sum(steps < 0) == 1 and steps.min() < -hour / 2 and (differing or not repeated) and len(time) > 3:
            return True
        if differing > max(5, len(time) / 5) and not _doubled_outside(stretch):  # sorted by the clock
            return True
    return False


def _doubled_outside(stretch: _Stretch) -> bool:
    pairs = np.c_[stretch.tag.astype(float), stretch.time][~stretch.inside]
    return len(np.unique(pairs, axis=0)) < 0.9 * len(pairs)


def _skips(stretch: _Stretch) -> bool:
    """Whether the data stop for just this hour."""
    times = np.unique(stretch.time)
    before, after = times[times < stretch.low], times[times >= stretch.high]
    if stretch.inside.any() or not len(before) or not len(after):
        return False
    steps = np.r_[np.diff(before), np.diff(after)]
    return bool(len(steps)) and after[0] - before[-1] - (stretch.high - stretch.low) <= 3 * np.quantile(steps, 0.9)


def _drop_skipped_hour(
    zone_name: str | None, stretch: _Stretch, ledger: Ledger, connection: DuckDBPyConnection
) -> None:
    inside = stretch.time[stretch.inside]
    when = clock_text(inside[0])
    if len(np.unique(inside)) > 10 and np.ptp(stretch.value[stretch.inside]) > 0 and _has_numbers(stretch, connection):
        raise InputError(
            f"it has samples from {when} on, an hour that the clock skips in {zone_name}. If the historian keeps "
            "one offset all year, pass that as --timezone, such as UTC or +01:00."
        )
    [(count,)] = connection.execute(f"DELETE FROM {CELLS} WHERE {_between(stretch.low, stretch.high)}").fetchall()
    ledger.add("samples in the hour that the clock skips", count, when)


def _has_numbers(stretch: _Stretch, connection: DuckDBPyConnection) -> bool:
    return extent(connection, f"{_between(stretch.low, stretch.high)} AND value IS NOT NULL") is not None


def _part_passes(change: ClockChange, stretch: _Stretch, connection: DuckDBPyConnection) -> list[str]:
    """Give the samples of the repeated hour's second pass their own offset, and mark those that may be of either."""
    inside = stretch.inside
    second, unsure = np.zeros(len(inside), bool), np.zeros(len(inside), bool)
    whole = _turn(stretch.time[inside], stretch.value[inside], stretch.tag[inside])
    if whole is not None and not _in_blocks(stretch.tag[inside], whole):
        second[np.flatnonzero(inside)[whole:]] = True
    else:
        undecided = []
        for rows in stretch.by_tag():
            rows = rows[inside[rows]]
            turn = _turn(stretch.time[rows], stretch.value[rows], stretch.tag[rows])
            if turn is None:
                undecided.append(rows)
            else:
                second[rows[turn:]] = True
        rest = np.concatenate(undecided) if undecided else np.array([], int)
        second[rest], unsure[rest] = _without_turn(stretch, rest, second)
    for chosen, change_sql in (
        (second, f"time = time - to_seconds({change.after}), local = false"),
        (unsure, f"value = NULL, text = '{UNSURE}'"),
    ):
        if chosen.any():
            ids = ",".join(map(str, stretch.row[chosen]))
            connection.execute(
                f"UPDATE {CELLS} SET {change_sql} WHERE rowid IN (SELECT unnest(string_split(?, ','))::BIGINT)", [ids]
            )
    hour = f"The hour from {clock_text(stretch.low)} occurs twice"
    if unsure.any():
        return [
            f"{hour}, and the order of the rows does not place {unsure.sum():,} samples, which count as bad. "
            "Export in UTC to keep them."
        ]
    if not second.any() and inside.all():
        return [f"{hour}, and the data lie wholly within it. They were taken for its first pass."]
    if not second.any() and (stretch.time >= stretch.high).any():
        return [
            f"{hour} but the data hold it once. If the historian keeps one offset all year, pass that as --timezone."
        ]
    return []


def _turn(time: Floats, value: Floats, tag: Floats) -> int | None:
    """Where the clock goes back, if it does so just once. A stretch pasted twice is not the clock's doing."""
    backs = np.flatnonzero(np.diff(time) < 0) + 1
    if len(backs) > 1 or (len(backs) == 1 and time[backs[0] - 1] - time[backs[0]] < 1800):
        if len(backs) > 8:
            return None
        samples = list(zip(tag.tolist(), time.tolist(), value.tolist(), strict=True))
        ends = dict(pairwise([*backs.tolist(), len(time)]))
        fresh = [b for b, e in ends.items() if len(set(samples[b:e][:20]) - set(samples[:b])) > min(e - b, 20) / 2]
        wide = [b for b in ends if time[b - 1] - time[b] >= 1800]
        chosen = fresh if len(fresh) == 1 else [b for b in wide if b in fresh] or (wide if len(wide) == 1 else [])
        return chosen[0] if len(chosen) == 1 else None
    return int(backs[0]) if len(backs) else None


def _in_blocks(tag: Floats, turn: int) -> bool:
    """Whether the clock only seems to go back because another tag's rows begin."""
    return not np.isin(tag[turn:], tag[:turn]).any() or np.count_nonzero(np.diff(tag)) == len(np.unique(tag)) - 1 > 0


def _without_turn(stretch: _Stretch, rows: np.ndarray, second: Mask) -> tuple[Mask, Mask]:
    """Place samples whose own tag shows no turn by what the export as a whole covers."""
    time = stretch.time[rows]
    before, after = (stretch.time < stretch.low).any(), (stretch.time >= stretch.high).any()
    if second.any():
        first = stretch.inside & ~second
        first[rows] = False
        may_be_first = before | (time >= stretch.time[first].min() - 60)
        may_be_second = after | (time <= stretch.time[second].max() + 60)
        return may_be_second & ~may_be_first, may_be_first == may_be_second
    doubled = len(np.unique(np.c_[stretch.tag[rows].astype(float), time], axis=0)) < 0.8 * len(rows)
    jumbled = any((np.diff(stretch.time[r[stretch.inside[r]]]) < 0).sum() > 8 for r in stretch.by_tag())
    unsure = (doubled and _repeats(stretch)) or (jumbled and before == after)
    return np.full(len(rows), after and not before and not unsure), np.full(len(rows), unsure)
