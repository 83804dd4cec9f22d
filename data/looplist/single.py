"""One loop out of one file, in memory: which tags are its PV, OP, SP and mode, and their samples."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import duckdb
import numpy as np

from data.errors import InputError
from data.looplist.loop import Loop
from data.looplist.match import TagIndex, match_tags
from data.looplist.propose import group_tags, name_and_area
from data.modes import decode_modes
from data.readers import limits
from data.readers.options import ReadOptions
from data.readers.read import read_file
from data.readers.result import STAGED, Reading, TagInfo
from data.readers.timestamps.order import clock_text
from data.tagnames import Role, read_tag
from data.warehouse.connection import connect
from ident.signals.record import Samples


@dataclass(frozen=True, eq=False)
class LoopData:
    loop: Loop
    pv: Samples
    op: Samples
    sp: Samples | None
    mode: Samples | None
    reading: Reading
    notes: tuple[str, ...]  # the reading's too


def read_loop(
    path: Path,
    options: ReadOptions,
    *,
    pv: str | None = None,
    op: str | None = None,
    sp: str | None = None,
    mode: str | None = None,
    loops: Sequence[Loop] = (),
) -> LoopData:
    """Each choice is a tag, a column's name or its position. A listed loop found in the file brings its facts."""
    given = {role: choice for role, choice in zip(Role, (pv, sp, op, mode), strict=True) if choice is not None}
    with (
        tempfile.TemporaryDirectory(prefix="loopsift-", ignore_cleanup_errors=True) as spill,
        closing(connect(None, Path(spill))) as connection,
    ):
        reading = read_file(path, options, connection)
        try:
            loop = choose_loop(reading.tags, given, loops, Path(path).name.split(".")[0])
            signals = {tag: _load(tag, connection) for tag in loop.tags}
            _check(loop, signals, reading)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    numeric = {tag: Samples(s.time, np.where(s.good, s.value, np.nan)) for tag, s in signals.items()}
    modes, note = None, "There is no mode tag, so the mode is inferred from OP and PV."
    if loop.mode:
        held = signals[loop.mode]
        values, remark = decode_modes(loop.mode, held.value, held.text, held.good, loop.modes or options.modes)
        modes, note = None if values is None else Samples(held.time, values), remark or ""
    notes = (*reading.notes, note) if note else reading.notes
    return LoopData(loop, numeric[loop.pv], numeric[loop.op], numeric.get(loop.sp or ""), modes, reading, notes)


def choose_loop(tags: Sequence[TagInfo], given: Mapping[Role, str], listed: Sequence[Loop], fallback: str) -> Loop:
    """The one loop that the choices, the list or the names point to. `fallback` names a loop whose tags do not."""
    known = {tag.name: tag for tag in tags}
    chosen = {role: _resolve(role, choice, tags) for role, choice in given.items()}
    matched, missing = match_tags(listed, known)
    found = [loop for loop in matched if chosen.get(Role.PV, loop.pv) == loop.pv]
    found = [loop for loop in found if Role.PV in chosen or chosen.get(Role.OP, loop.op) == loop.op]
    if len(found) > 1:
        raise _several([loop.pv for loop in found])
    if found:
        return replace(found[0], **{role.value: tag for role, tag in chosen.items()})  # type: ignore[arg-type]
    if len(listed) == 1 and (lacking := [str(tag) for tag in missing if tag.essential]):
        raise InputError(f"loop {listed[0].name}: {'; '.join(lacking)}.")
    if listed:
        raise InputError("no listed loop has this PV and OP. Check --loops, or leave it out.")

    stem, named = _from_names([name for name in known if name not in chosen.values()], chosen)
    roles = named | chosen
    for role, meaning in ((Role.PV, "PV (the measurement)"), (Role.OP, "OP (the controller's output)")):
        if role not in roles:
            raise InputError(
                f"no tag is named as {meaning} among {_listed(tags)}. Name it with --{role}, or export it too."
            )
    if roles[Role.PV] == roles[Role.OP]:
        raise InputError(f"--pv and --op both name {roles[Role.PV]}. Choose among {_listed(tags)}.")
    name, area = name_and_area(stem) if stem and not stem.isdigit() else (fallback or "loop", "")
    info = known[roles[Role.PV]]
    return Loop(
        name, info.name, roles[Role.OP], roles.get(Role.SP), roles.get(Role.MODE), area, info.description, info.unit
    )


def _from_names(free: Sequence[str], chosen: Mapping[Role, str]) -> tuple[str, dict[Role, str]]:
    """The loop's name and the tags that go with the chosen ones."""
    groups = group_tags(free)
    stems = [signal.loop for role in (Role.PV, Role.OP) if role in chosen and (signal := read_tag(chosen[role]))]
    if stems:
        own = next((roles for stem, roles in groups.items() if stem.casefold() == stems[0].casefold()), {})
        return stems[0], {**groups.get("", {}), **own}
    whole = {stem: roles for stem, roles in groups.items() if {Role.PV, Role.OP} <= roles.keys() | chosen.keys()}
    if Role.PV in chosen and Role.OP in chosen:
        return "", groups.get("", {})
    if len(whole) > 1:
        raise _several([roles.get(Role.PV) or roles[Role.OP] for roles in whole.values()])
    if whole:
        [(stem, roles)] = whole.items()
        return stem, {**groups.get("", {}), **roles}
    # A loop's transmitter and valve may have tags of their own, which share its letter and number: FT101 and FV101.
    measured = [stem for stem in groups if Role.PV in groups[stem]]
    if len(measured) != 1:
        return "", {Role.PV: groups[measured[0]][Role.PV]} if measured else {}
    kin = [roles for stem, roles in groups.items() if _loop_number(stem) in ("", _loop_number(measured[0]))]
    owners = {role: [roles[role] for roles in kin if role in roles] for role in Role}
    return measured[0], {role: tags[0] for role, tags in owners.items() if len(tags) == 1}


def _loop_number(stem: str) -> str:
    """Empty for a name without a number, such as the "Valve" of "Valve OP"."""
    return re.sub(r"([A-Z])[A-Z]{1,3}[-_]?(?=\d+[A-Z]?$)|^\D*$", r"\1", stem.upper())


def _several(tags: Sequence[str]) -> InputError:
    listed = ", ".join(tags[:8]) + (", ..." if len(tags) > 8 else "")
    return InputError(
        f"it holds {len(tags)} loops. Choose one with --pv and --op ({listed}), or use 'loopsift run' for all."
    )


def _listed(tags: Sequence[TagInfo]) -> str:
    return ", ".join(f"'{tag.name}'" for tag in tags[:12]) + (", ..." if len(tags) > 12 else "")


def _resolve(role: Role, choice: str, tags: Sequence[TagInfo]) -> str:
    wanted = choice.strip()
    index = TagIndex(tag.name for tag in tags)
    headed = [tag.name for tag in tags if tag.heading and tag.heading.casefold() == wanted.casefold()]
    if found := (headed[0] if len(headed) == 1 else index.find(wanted)):
        return found
    if wanted.isascii() and wanted.isdigit() and len(wanted) < 10:
        if placed := [tag.name for tag in tags if tag.column == int(wanted)]:
            return placed[0]
        columns = ", ".join(f"{tag.column} is '{tag.name}'" for tag in tags[:12] if tag.column)
        raise InputError(f"--{role} {wanted} is no column of values. Choose among: {columns or _listed(tags)}.")
    near = index.nearest(wanted)
    hint = f"Nearest: {', '.join(near)}." if near else f"Choose among {_listed(tags)}."
    raise InputError(f"--{role} '{wanted}' is no tag or column of this file. {hint}")


@dataclass(frozen=True, eq=False)
class _Signal:
    time: np.ndarray
    value: np.ndarray
    text: np.ndarray
    good: np.ndarray


def _load(tag: str, connection: duckdb.DuckDBPyConnection) -> _Signal:
    """In time order, and without the repeats of a stretch that the file holds twice."""
    found = connection.execute(
        f"""SELECT epoch_us(time) AS micros, coalesce(value, 'NaN'::DOUBLE) AS number, coalesce(text, '') AS word, good
        FROM {STAGED} WHERE tag = ? GROUP BY time, value, text, good ORDER BY time, min(seq)""",
        [tag],
    ).fetchnumpy()
    micros, number, word, good = (np.asarray(found[name]) for name in ("micros", "number", "word", "good"))
    return _Signal(micros / 1e6, number, word, good)


def _check(loop: Loop, signals: Mapping[str, _Signal], reading: Reading) -> None:
    for role, tag in (("PV", loop.pv), ("OP", loop.op)):
        signal = signals[tag]
        if not (signal.good & np.isfinite(signal.value)).any():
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
