"""Which columns hold tags, values and quality, and what each tag is called."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace

from data.readers.cells import CellKind, kind_of
from data.readers.layout.columns import Survey, TimeColumns, listed
from data.readers.layout.header import Header
from data.readers.quality import judge_word
from data.tagnames import find_controller, read_tag
from data.vocabulary import Word, squeeze

_ABOUT_QUALITY = re.compile(r"qual|status|state|flag|fault|err", re.I)


@dataclass(frozen=True)
class Channel:
    """One sample from each row. Its tag is the cells of `keys` and then `name`, joined by dots."""

    name: str
    keys: tuple[int, ...]
    clock: TimeColumns
    values: tuple[int, ...]  # the first that is filled counts
    qualities: tuple[int, ...] = ()


def find_channels(
    clock: TimeColumns, times: list[Survey], members: list[Survey], own: str, notes: list[str]
) -> list[Channel]:
    keys = _keys(members, times)
    members = [s for s in members if s not in keys and s.bare not in (Word.UNIT, Word.DESCRIPTION)]
    members = [s for s in members if s.bare is not Word.COUNTER or not (keys or s.counts)]  # "n" may be a speed
    names = {s.column.label.name.casefold() for s in members if s.word is not Word.QUALITY}
    names |= {s.owner.casefold() for s in members if s.word is Word.VALUE}
    qualities = [s for s in members if _is_quality(s, names, bool(keys))]
    values = [s for s in members if s not in qualities and _holds_values(s, bool(keys))]
    if keys:
        return _keyed_channels(clock, keys, values, qualities, notes)
    if len(values) == 2 and times and read_tag(times[0].column.text) and not any(s.column.text for s in values):
        qualities += [values.pop()] if values[1].holds_codes else []  # a tag over its time, value and status
    channels = []
    for value, following in zip(values, [*values[1:], None], strict=False):
        name = _name_of(value, times, own, len(values) == 1)
        stop = following.index if following else max(s.index for s in members) + 1
        mine = [s for s in qualities if s.owner.casefold() in (name.casefold(), value.owner.casefold()) and s.owner]
        unowned = [s for s in qualities if not s.owner]
        if unowned and (unowned[0].index > values[-1].index or unowned[-1].index < values[0].index):
            mine += unowned  # one quality for the whole row
        elif unowned and unowned[0].index < values[0].index:
            mine += [s for s in unowned if s.index == value.index - 1]
        else:
            mine += [s for s in unowned if value.index < s.index < stop]
        channels.append(Channel(name, (), clock, (value.index,), _telling(mine)))
    return channels


def _keys(members: list[Survey], times: list[Survey]) -> list[Survey]:
    """The columns that name each row's tag."""
    valued = any(s.bare is Word.VALUE for s in members)
    texts = [s for s in members if s.kind is CellKind.TEXT and not s.holds_states and not s.holds_quality_words]
    named = [s for s in members if s.bare is Word.TAG and (s in texts or (valued and s.filled and s.is_whole))]
    named.sort(key=lambda s: (not s.holds_tags, s.kind is not CellKind.TEXT, -len(set(s.filled))))
    keys = named[:1] or [s for s in texts if s.holds_tags and s.bare in (None, Word.PARAMETER)][:1]
    if not keys:  # unnamed, it is a key if it is always filled and tells rows of one time apart
        stamps = [*zip(*(s.cells for s in times), strict=True)]
        headings = [s.column.text for s in members if s.kind is CellKind.NUMBER]
        alone = len(headings) == 1 and not read_tag(headings[0]) and not re.search(r"\d", headings[0])
        keys = [
            s
            for s in members
            if (s in texts or (valued and s.bare in (None, Word.COUNTER) and len(set(s.filled)) < len(s.cells) / 3))
            and s.bare in (None, Word.PARAMETER, Word.COUNTER)
            and len(s.filled) == len(s.cells)
            and ((alone and s in texts) or len({*zip(stamps, s.cells, strict=False)}) > 1.2 * len(set(stamps)) > 0)
        ][:1]
    if not keys:
        return []
    signals = [signal for cell in set(keys[0].filled) if (signal := read_tag(cell))]
    if signals and not any(signal.loop for signal in signals):  # it says only PV or OP: another column has the loop
        return [s for s in named + texts if s is not keys[0] and s.bare in (Word.TAG, None)][:1] + keys
    parameters = [s for s in texts if s is not keys[0] and (s.bare is Word.PARAMETER or s.holds_tags)]
    return keys if signals else keys + parameters[:1]


def _is_quality(survey: Survey, names: set[str], keyed: bool) -> bool:
    text = survey.column.text
    if survey.word is not Word.QUALITY:
        if survey.word is None and keyed and "value" in names and _ABOUT_QUALITY.search(text):
            return survey.holds_codes or survey.holds_quality_words or survey.flags_faults or not survey.filled
        worded = survey.holds_quality_words or (not text and survey.flags_faults)
        return survey.word is None and worded and not read_tag(text)
    if survey.owner and not (keyed and "value" in names):
        return survey.owner.casefold() in names
    if survey.kind is CellKind.NUMBER:  # "Q" may be a flow
        return (survey.is_whole and (keyed or len(survey.column.label.name) > 1)) or squeeze(survey.column.heading) in (
            "confidence",
            "percentgood",
        )
    if keyed or survey.kind is CellKind.BLANK:
        return True
    return any(judge_word(cell) is not None for cell in survey.filled)


def _holds_values(survey: Survey, keyed: bool) -> bool:
    if survey.bare is Word.VALUE or survey.kind is CellKind.NUMBER or survey.holds_states:
        return True
    named = read_tag(survey.column.text) is not None
    if keyed or named:
        return named
    # Text is kept where it may be a mode in words of the site's own, but not where it is a remark on each row.
    return (bool(survey.column.text) and len(set(survey.filled)) <= 20) or survey.kind is CellKind.BLANK


def _keyed_channels(
    clock: TimeColumns, keys: list[Survey], values: list[Survey], qualities: list[Survey], notes: list[str]
) -> list[Channel]:
    key = tuple(s.index for s in keys)
    chosen = sorted((s for s in values if s.bare is Word.VALUE), key=lambda s: s.kind is not CellKind.NUMBER)
    # A state's name says more than its code, where an export gives both.
    chosen.sort(key=lambda s: not (s.holds_states and len(s.filled) < len(s.cells)))
    signals = [s for s in values if read_tag(s.column.text)]
    if not chosen and len(values) > 1 and (signals or not keys[-1].holds_tags) and all(s.column.text for s in values):
        return [Channel(s.column.label.name, key, clock, (s.index,), _telling(qualities)) for s in values]
    if not chosen and values:
        chosen = [next((s for s in values if not s.is_whole), values[0])]
        if not qualities:  # unnamed whole numbers after the value are a status, and must not be passed over
            qualities = [s for s in values if s.index > chosen[0].index and s.holds_codes][:1]
        if len(values) > 1:
            notes.append(f"{listed(chosen)} was taken as the value. If it is not, head the right column 'value'.")
    return [Channel("", key, clock, tuple(s.index for s in chosen), _telling(qualities))] if chosen else []


def _telling(qualities: list[Survey]) -> tuple[int, ...]:
    """The quality columns to heed. Beside an OPC quality the vendor's own codes add only doubt."""
    headings = {s.index: squeeze(s.column.heading) for s in qualities}
    kept = [i for i, heading in headings.items() if heading == "opcquality"]
    kept += [s.index for s in qualities if kept and s.index not in kept and s.kind is CellKind.TEXT]
    return tuple(kept or [i for i, heading in headings.items() if heading != "qualitydetail"] or headings)


def _name_of(value: Survey, times: list[Survey], own: str, alone: bool) -> str:
    column = value.column
    if value.word is Word.VALUE and value.owner and (alone or not column.label.name.endswith(".Value")):
        return value.owner
    if (column.text and column.label.bare is not Word.VALUE) or (len(column.text) == 1 and not alone):
        signal = read_tag(column.text)
        if read_tag(column.group) and (signal is None or signal.loop.isdigit()):  # MV1 above, its tag below
            return column.group
        needs_group = column.group and (signal is None or not signal.loop) and column.group != column.text
        return f"{column.group}.{column.label.name}" if needs_group and signal else column.label.name
    over_time = [s.owner or (s.column.label.name if s.column.label.word is None else "") for s in times if alone]
    if name := next(filter(None, over_time), "") or column.group:
        return name
    return own if own and alone and (column.text or value.index <= 2) else f"column {value.index + 1}"


def own_name(header: Header, sheet: str) -> str:
    """The tag of a table with one unnamed value: from the lines above it, or else the sheet's or file's name."""
    texts = [" ".join(filter(None, row)).lstrip("#* ") for row in reversed(header.preamble)]
    for text in texts:
        labelled = re.fullmatch(r"(?:tag|point|item|signal)? ?(?:name)?\s*[:= ]\s*(\S+)", text, re.I)
        if labelled and (signal := labelled[1]) and kind_of(signal) is CellKind.TEXT:
            return signal
    words = [word for text in texts for word in text.strip("[]").split()]
    return next((word for word in words if (found := read_tag(word)) and found.loop), sheet)


def named_apart(channels: list[Channel], header: Header, sheet: str) -> list[Channel]:
    """Names that tell columns apart within the table, and a bare PV from that of the next file."""
    titles = [" ".join(row) for row in reversed(header.preamble)]
    loop = next(filter(None, map(find_controller, [*titles, sheet])), None)
    repeated = Counter((channel.name, channel.clock) for channel in channels)
    headings = Counter(header.column(channel.values[0]).text for channel in channels)
    clocks = Counter(channel.name for channel in channels)
    named = []
    for channel in channels:
        column, name = header.column(channel.values[0]), channel.name
        signal = read_tag(name)
        if channel.keys:
            pass
        elif repeated[name, channel.clock] > 1 or (clocks[name] > 1 and not (signal and signal.loop)):
            name = column.text if headings[column.text] == 1 and column.text else f"{name} #{channel.values[0] + 1}"
        elif loop and signal and not signal.loop:
            name = f"{loop}.{name}"
        named.append(replace(channel, name=name))
    return named
