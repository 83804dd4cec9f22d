"""What each column of a table holds, which of them hold the time, and which others each of those times."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from data.errors import InputError
from data.modes import is_state_word
from data.readers.cells import CellKind, excerpt, kind_of
from data.readers.layout.bounds import NoTableError
from data.readers.layout.header import ColumnHeader, Header
from data.readers.numbers import NumberStyle
from data.readers.options import ReadOptions
from data.readers.quality import judge_word
from data.readers.timestamps.parse import Stamp, parse_stamp, recognise_scale
from data.tagnames import read_tag
from data.vocabulary import NULL_WORDS, Word, is_fault, read_label, seconds_per, squeeze

_MOST_CODES = 12  # different ones in a column of quality codes


@dataclass(frozen=True)
class Survey:
    index: int
    column: ColumnHeader
    cells: list[str]

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell.lower() not in NULL_WORDS]

    @cached_property
    def kind(self) -> CellKind:
        kinds = Counter(kind_of(cell) for cell in self.filled if not is_fault(cell))
        return kinds.most_common(1)[0][0] if kinds else CellKind.BLANK

    @cached_property
    def stamps(self) -> list[Stamp]:
        return [stamp for cell in self.filled if (stamp := parse_stamp(cell))]

    @cached_property
    def numbers(self) -> list[float]:
        style = NumberStyle(".,")
        return [number for cell in self.filled if (number := style.parse(cell)) is not None]

    @property
    def word(self) -> Word | None:
        return self.column.word

    @property
    def owner(self) -> str:
        return read_label(self.column.heading).owner

    @property
    def bare(self) -> Word | None:
        return None if self.owner else self.word

    @cached_property
    def runs(self) -> bool:
        """Whether the numbers run one way, as time does, apart from starting again for each tag."""
        steps = [b - a for a, b in pairwise(self.numbers) if a != b]
        rising = sum(step > 0 for step in steps)
        return self.kind is CellKind.NUMBER and bool(steps) and max(rising, len(steps) - rising) >= 0.9 * len(steps)

    @property
    def is_whole(self) -> bool:
        return all(number.is_integer() for number in self.numbers)

    @property
    def counts(self) -> bool:
        """Whether it numbers the rows."""
        return len(self.numbers) > 2 and all(b - a == 1 for a, b in pairwise(self.numbers[:10]))

    @cached_property
    def is_dated_number(self) -> bool:
        return self.kind is CellKind.NUMBER and bool(
            recognise_scale(self.numbers, self.column.heading, self.column.time_unit)
        )

    @property
    def holds_states(self) -> bool:
        return self.kind is CellKind.TEXT and self._mostly([is_state_word(cell) for cell in self.filled])

    @property
    def holds_quality_words(self) -> bool:
        verdicts = [judge_word(cell) for cell in self.filled]
        known = [verdict is not None or is_fault(cell) for verdict, cell in zip(verdicts, self.filled, strict=True)]
        return self.kind is CellKind.TEXT and True in verdicts and self._mostly(known) and not self.holds_states

    @property
    def flags_faults(self) -> bool:
        """Whether it is blank but for a few words that mean bad."""
        faults = [judge_word(cell) is False or is_fault(cell) for cell in self.filled]
        return 0 < len(faults) < len(self.cells) / 2 and all(faults)

    @property
    def holds_codes(self) -> bool:
        return self.kind is CellKind.NUMBER and self.is_whole and len(set(self.filled)) < _MOST_CODES

    @property
    def holds_day_halves(self) -> bool:
        return self._mostly([cell.upper() in ("AM", "PM") for cell in self.filled])

    @property
    def holds_tags(self) -> bool:
        return self.kind is CellKind.TEXT and not self.holds_states and self._mostly([*map(read_tag, self.filled)])

    @staticmethod
    def _mostly(findings: Sequence[object]) -> bool:
        return sum(map(bool, findings)) > len(findings) / 2


def listed(surveys: Sequence[Survey]) -> str:
    return ", ".join(excerpt(s.column.text or f"column {s.index + 1}") for s in surveys[:12])


_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_ZONE = re.compile(r"(UTC|GMT)?[+-]\d\d:?\d\d|[A-Z]{3,4}")


@dataclass(frozen=True)
class TimeColumns:
    """The columns whose cells, joined by spaces, spell a row's time."""

    columns: tuple[int, ...]
    milliseconds: int | None = None


def time_columns(surveys: list[Survey], header: Header, options: ReadOptions, notes: list[str]) -> list[Survey]:
    if options.time is not None:
        chosen = _named_column(surveys, options.time)
        beside = [s for s in surveys if abs(s.index - chosen.index) == 1 and s.kind is CellKind.TIME]
        return sorted([chosen, *beside], key=lambda s: s.index) if _halves([chosen, *beside]) else [chosen]
    if calendar := _calendar(surveys):
        return calendar
    numeric = [s for s in surveys if s.kind is CellKind.NUMBER]
    named = [s for s in numeric if s.word is Word.TIME]
    stamped = [s for s in surveys if s.kind is CellKind.TIME]
    if stamped:
        adjacent = {s.index + side for s in stamped for side in (-1, 1)}
        named = [s for s in named if s.is_dated_number or _whole_days(s) or (s.runs and s.index in adjacent)]
        return sorted(stamped + [s for s in named if s.bare], key=lambda s: s.index)
    named = named or [s for s in numeric if s.bare is Word.MILLISECONDS]
    named = [s for s in named if s.column.label.name != "T" or s.column.unit or not s.numbers[0] or s.is_dated_number]
    named = [s for s in named if len(s.column.text) > 2 or seconds_per(s.column.unit) or not s.column.unit]
    # "T" may be a temperature and "Residence time" a measurement, so these must also run like time.
    named = [
        s for s in named if s.runs or (s.bare and len(s.column.text) > 2) or (len(named) > 1 and len(s.numbers) < 3)
    ]
    if named:
        return named if any(s.bare or len(named) > 1 or s.index == 0 for s in named) else _no_time(surveys, options)
    return _unnamed_times(numeric, header, options, notes) or _no_time(surveys, options)


def _calendar(surveys: list[Survey]) -> list[Survey]:
    """Columns for year to second, or for the date and hour to second."""
    by_name = {squeeze(s.column.text): s for s in surveys}
    for parts in (_CALENDAR, _CALENDAR[:-1], ("date", *_CALENDAR[3:])):
        if all(part in by_name for part in parts):
            return [by_name[part] for part in parts]
    return []


def _unnamed_times(numeric: list[Survey], header: Header, options: ReadOptions, notes: list[str]) -> list[Survey]:
    """Numbers that are times by their look, where no heading says so."""
    dated = [s for s in numeric if s.is_dated_number and (s.runs or len(s.numbers) < 3)]
    if dated and (dated[0].index == 0 or not header.width or not dated[0].column.text):
        paired = [s for s in dated if not (s.column.text and header.column(s.index + 1).text)]
        return paired if header.width and len(paired) > 1 and paired[0] is dated[0] else dated[:1]
    if options.sample_period is not None or not numeric:
        return []
    first = numeric[0]
    if first.runs and not header.width:
        found = [first]
    elif first.runs and first.index == 0 and first.column.unit != "m" and seconds_per(first.column.unit):  # X (ms)
        found = [s for s in numeric if s.column.text == first.column.text]
    else:  # no measurement is as large as a count of seconds since 1970
        found = [s for s in dated if s.numbers[0] > 1e9 and not read_tag(s.column.text)][:1]
    if found:
        notes.append(f"{listed(found[:1])} was taken as the time. If it is not, pass --time or --sample-period.")
    return found


def _no_time(surveys: list[Survey], options: ReadOptions) -> list[Survey]:
    if unreadable := next(
        (s for s in surveys if s.bare is Word.TIME and s.filled and s.kind is not CellKind.NUMBER), None
    ):
        if options.sample_period is None:
            raise InputError(
                f"column '{unreadable.column.text}' holds {excerpt(unreadable.filled[0])}, which is no known spelling "
                "of a time. Export times like 2026-03-17 09:00:05, or pass --sample-period SECONDS."
            )
    elif options.sample_period is None:
        raise NoTableError(
            f"no time column was found among {listed(surveys)}. Name it with --time, or pass --sample-period SECONDS."
        )
    return []


def _named_column(surveys: list[Survey], wanted: str) -> Survey:
    key = wanted.strip().casefold()
    for survey in surveys:
        if key in (
            survey.column.text.casefold(),
            survey.column.label.name.casefold(),
            survey.column.heading.casefold(),
        ):
            return survey
    if key.isascii() and key.isdigit() and 1 <= int(key) <= len(surveys):
        return surveys[int(key) - 1]
    raise NoTableError(
        f"--time '{wanted}' is no column. Give a position from 1 to {len(surveys)} or one of {listed(surveys)}."
    )


def timed_blocks(timed: list[Survey], rest: list[Survey]) -> list[tuple[list[Survey], list[Survey]]]:
    """Each run of time columns with the columns that it times."""
    runs: list[list[Survey]] = []
    for survey in timed:
        between = runs and any(
            runs[-1][-1].index < s.index < survey.index for s in rest if s.kind is not CellKind.TEXT or s.holds_states
        )
        if between or not runs:
            runs.append([])
        runs[-1].append(survey)
    keys = [s for s in rest if (s.bare is Word.TAG and s.kind is CellKind.TEXT) or s.holds_tags]
    if len(runs) < 2 or 0 < len(keys) < len(runs):
        return [(timed, rest)]
    lead = sum(s.index < runs[0][0].index for s in rest)
    trail = sum(s.index > runs[-1][-1].index for s in rest)
    # What stands before the first time (a tag, or the value) stands before each, if the columns repeat.
    shift = lead if keys or not trail else 0
    starts = [0, *(run[0].index - shift for run in runs[1:]), max(s.index for s in timed + rest) + 1]
    return [(run, [s for s in rest if a <= s.index < b]) for run, (a, b) in zip(runs, pairwise(starts), strict=True)]


def _halves(times: Sequence[Survey]) -> tuple[int, int] | None:
    """A column of dates and one of clock readings."""
    stamped = [s for s in times if s.kind is CellKind.TIME]
    dates = [s for s in stamped if _nearly_all([bool(t.date and not t.micros) for t in s.stamps])]
    dates += sorted(filter(_whole_days, times), key=lambda s: -s.numbers[0])
    clocks = [s for s in stamped if _nearly_all([not t.date or t.date.fields[0] in (1899, 1900) for t in s.stamps])]
    clocks += [s for s in times if s.kind is CellKind.NUMBER and max(s.numbers) < 1]
    if any(s.kind is CellKind.NUMBER and s.numbers[0] > 19e6 for s in dates):  # 20260317 beside 90005
        clocks += [s for s in times if s.kind is CellKind.NUMBER and max(s.numbers) <= 240000]
    dates = dates[:1]
    clocks = [s for s in clocks if s not in dates]
    return (dates[0].index, clocks[0].index) if dates and clocks else None


def _nearly_all(findings: Sequence[bool]) -> bool:
    """A trailer may put a stamp of another kind in the column."""
    return findings.count(False) <= len(findings) / 5


def _whole_days(survey: Survey) -> bool:
    numbers = survey.numbers if survey.kind is CellKind.NUMBER else []
    return bool(numbers) and all(n.is_integer() and (2e4 < n < 8e4 or 19e6 < n < 21e6) for n in numbers)


def choose_clock(times: list[Survey], surveys: list[Survey]) -> TimeColumns:
    """Of several columns for one time, the one that leaves least in doubt."""
    if times == _calendar(times):
        return TimeColumns(tuple(s.index for s in times))

    def merit(s: Survey) -> tuple[bool, ...]:
        heading = s.column.heading.lower()
        fine = len(set(s.filled)) >= 0.9 * max(len(set(t.filled)) for t in times)
        zoned = any(t.zone for t in s.stamps) if s.kind is CellKind.TIME else s.is_dated_number
        dated = any(t.date for t in s.stamps) if s.kind is CellKind.TIME else s.is_dated_number
        return "server" not in heading, fine, dated, zoned or "utc" in heading or "gmt" in heading

    columns: tuple[int, ...] = _halves(times) or (max(times, key=merit).index,)
    halves = [s for s in surveys[columns[-1] + 1 : columns[-1] + 2] if s.holds_day_halves]
    columns += tuple(s.index for s in halves)
    after = surveys[max(columns) + 1 : max(columns) + 2]
    zones = [s for s in surveys if s.bare is Word.ZONE and s.filled and all(map(_ZONE.fullmatch, s.filled))]
    if zones and surveys[columns[-1]].kind is CellKind.TIME and not any(t.zone for t in surveys[columns[-1]].stamps):
        columns = (*columns, min(zones, key=lambda s: abs(s.index - columns[-1] - 1)).index)
    return TimeColumns(columns, next((s.index for s in after if s.bare is Word.MILLISECONDS), None))
