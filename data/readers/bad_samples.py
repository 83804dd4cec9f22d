"""Which samples are good: by their quality, their text and their value. Defines `STAGED` over `CELLS`."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from duckdb import DuckDBPyConnection

from data.modes import is_state_word, parse_modes
from data.readers.cells import excerpt
from data.readers.layout.bounds import refuse_if_cut_short
from data.readers.load import CELLS, JOINT, QualityColumns
from data.readers.numbers import ambiguous_number, is_ambiguous
from data.readers.options import ReadOptions
from data.readers.quality import judge
from data.readers.result import STAGED, Ledger, TagInfo, Tally
from data.readers.sql import one_of
from data.readers.timestamps.dst import UNSURE
from data.switches import is_switch_word
from data.vocabulary import is_fault

# Stand-ins for "no value". Each could be a measurement, so it counts only far outside the tag's other values.
_LOW_MARKERS = (-999999, -99999, -32768, -32767, -9999.99, -9999.9, -9999, -999.99, -999.9, -999.25, -999)
_MARKERS = (*_LOW_MARKERS, 9999, 32767, 65535, 99999, 999999)
_HUGE = 1e20  # nothing that a plant measures, but what an overflow leaves


@dataclass(frozen=True)
class _Group:
    """The samples of one tag that are judged alike."""

    tag: str
    scheme: int
    quality: str
    text: str | None
    marker: float | None
    count: int
    first: int
    last: int
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Verdicts:
    tags: tuple[TagInfo, ...]
    bad: tuple[Tally, ...]
    schemes: tuple[str, ...]
    notes: tuple[str, ...]


def judge_samples(
    utc: str, direction: int, schemes: Sequence[QualityColumns], options: ReadOptions, connection: DuckDBPyConnection
) -> Verdicts:
    listed = ", ".join(f"{marker}::DOUBLE" for marker in _MARKERS)
    marker = f"""CASE WHEN abs(value) < 999 THEN NULL WHEN abs(value) >= {_HUGE} THEN {_HUGE}
        WHEN list_contains([{listed}], value) THEN value END"""
    rows = connection.execute(
        f"""SELECT tag, scheme, quality, text, {marker}, count(*), epoch_us(min({utc})), epoch_us(max({utc})),
            min(value), max(value)
        FROM {CELLS} GROUP BY 1, 2, 3, 4, 5, value IS NULL ORDER BY min(rowid)"""
    ).fetchall()
    groups = [_Group(tag, scheme, quality or "", *rest) for tag, scheme, quality, *rest in rows]
    for text in {group.text for group in groups if group.text}:
        refuse_if_cut_short(text)
        if is_ambiguous(text):
            raise ambiguous_number(text)
    by_tag: dict[str, list[_Group]] = defaultdict(list)
    for group in groups:
        by_tag[group.tag].append(group)

    rejected, names, notes = _judge_qualities(groups, schemes, options.quality)
    mapped = parse_modes(options.modes) if options.modes else {}
    worded = {tag for tag, own in by_tag.items() if _holds_words(own)}
    texts = {group.text for tag in worded for group in by_tag[tag] if group.text}
    faults = {text for text in texts if text == UNSURE or (is_fault(text) and text.lower() not in mapped)}
    markers = {tag: found for tag, own in by_tag.items() if (found := _markers(own, rejected))}

    bad, tags = Ledger(), []
    for tag, own in by_tag.items():
        reasons = [_reason(g, tag in worded and g.text not in faults, markers.get(tag, set()), rejected) for g in own]
        for group, reason in zip(own, reasons, strict=True):
            bad.add(reason or "", group.count if reason else 0)
        count = sum(group.count for group in own)
        spoiled = sum(group.count for group, reason in zip(own, reasons, strict=True) if reason)
        tags.append(TagInfo(tag, count, spoiled, min(g.first for g in own) / 1e6, max(g.last for g in own) / 1e6))

    flagged = [
        f"scheme = {scheme} AND " + one_of("coalesce(quality, '')", {q for s, q in rejected if s == scheme})
        for scheme in sorted({scheme for scheme, _ in rejected})
    ]
    flagged += [
        f"value = {value}::DOUBLE AND {one_of('tag', [tag for tag in markers if value in markers[tag]])}"
        for value in sorted(set().union(*markers.values()) - {_HUGE})
    ]
    connection.execute(
        f"""CREATE OR REPLACE TEMP VIEW {STAGED} AS
        SELECT tag, {utc} AS time, value, text,
            CASE WHEN value IS NULL THEN text IS NOT NULL AND {one_of("tag", worded)} AND NOT {one_of("text", faults)}
                ELSE abs(value) < {_HUGE} END AND NOT coalesce({" OR ".join(flagged) or "false"}, false) AS good,
            rowid * {direction} AS seq
        FROM {CELLS}"""
    )
    return Verdicts(tuple(tags), bad.tallies(), tuple(names), tuple(notes))


def _judge_qualities(
    groups: Sequence[_Group], schemes: Sequence[QualityColumns], option: str | None
) -> tuple[set[tuple[int, str]], list[str], list[str]]:
    """The bad pairs of scheme and quality, how each column was read, and notes."""
    rejected, names, notes = set(), [], []
    for index, scheme in enumerate(schemes):
        counts: Counter[str] = Counter()
        for group in groups:
            if group.scheme == index:
                counts[group.quality] += group.count
        width = len(scheme.headings)
        for place, heading in enumerate(scheme.headings):
            cells = {quality: [*quality.split(JOINT), *[""] * width][place].strip() for quality in counts}
            seen: Counter[str] = Counter()
            for quality, cell in cells.items():
                seen[cell] += counts[quality]
            judgement = judge(heading, scheme.company, seen, option)
            rejected |= {(index, quality) for quality, cell in cells.items() if cell in judgement.bad}
            names.append(f"'{heading}' as {judgement.scheme}")
            notes += [judgement.note] if judgement.note else []
    return rejected, list(dict.fromkeys(names)), notes


def _holds_words(groups: Sequence[_Group]) -> bool:
    """In a tag of numbers any text is a fault, since the list of system states is open-ended.

    OFF among numbers other than 0 and 1 is such a state, and must not become a value of zero.
    """
    numbers = sum(group.count for group in groups if group.low is not None)
    is_switch = all({group.low, group.high} <= {None, 0, 1} for group in groups)
    words = (g for g in groups if g.text and is_state_word(g.text) and (is_switch or not is_switch_word(g.text)))
    return not numbers or numbers < 10 * sum(group.count for group in words)


def _markers(groups: Sequence[_Group], rejected: set[tuple[int, str]]) -> set[float]:
    found = {group.marker for group in groups if group.marker is not None}
    plain = [g for g in groups if g.marker is None and (g.scheme, g.quality) not in rejected]
    ends = [end for group in plain for end in (group.low, group.high) if end is not None]
    if not ends:
        return {marker for marker in found if marker < 0 or marker == _HUGE}
    low, high = min(ends), max(ends)
    reach = max(high - low, abs(low) / 2, abs(high) / 2)
    return {marker for marker in found if marker == _HUGE or not low - reach <= marker <= high + reach}


def _reason(group: _Group, is_state: bool, markers: set[float], rejected: set[tuple[int, str]]) -> str | None:
    """Why these samples are bad, or None."""
    if group.text is not None and not is_state:
        return excerpt(group.text)
    if (group.scheme, group.quality) in rejected:
        return f"of quality {excerpt(group.quality.replace(JOINT, '/').strip())}"
    if group.marker is not None and group.marker in markers:
        return "out of all range" if group.marker == _HUGE else f"marked {group.marker:g}"
    return "without a value" if group.text is None and group.low is None else None
