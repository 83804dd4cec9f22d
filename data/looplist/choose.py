"""Which of a file's tags make up the one loop that `loopsift identify` is asked about."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from data.errors import InputError
from data.looplist.loop import Loop
from data.looplist.match import TagIndex, match_tags
from data.looplist.propose import group_tags, name_and_area, propose_loops
from data.readers.result import TagInfo
from data.tagnames import Role, read_tag


@dataclass(frozen=True)
class Choices:
    """What the user names. Each signal is a tag, a column's name or its position."""

    loop: str | None = None
    pv: str | None = None
    op: str | None = None
    sp: str | None = None
    mode: str | None = None
    position: str | None = None
    running: str | None = None
    disturbances: Sequence[str] = ()


def choose_loop(tags: Sequence[TagInfo], choices: Choices, listed: Sequence[Loop], fallback: str) -> Loop:
    """The one loop that the choices, the list or the names point to. `fallback` names a loop whose tags do not."""
    position = choices.position and _resolve("position", choices.position, tags)
    running = choices.running and _resolve("running", choices.running, tags)
    disturbances = tuple(dict.fromkeys(_resolve("disturbance", choice, tags) for choice in choices.disturbances))
    chosen = {role: _resolve(role, choice, tags) for role in Role if (choice := getattr(choices, role)) is not None}
    # A second heater or a valve's position may be named like an OP or a PV, and must not be taken for the loop's.
    further = {position, *disturbances} - set(chosen.values())
    free = [tag for tag in tags if tag.name not in further]
    if choices.loop is None:
        loop = _own_tags(tags if listed else free, chosen, listed, fallback)
    else:
        named = _own_tags(tags, {}, [_named(choices.loop, listed or propose_loops(free).loops)], fallback)
        loop = replace(named, **{role.value: tag for role, tag in chosen.items()})  # type: ignore[arg-type]
    if loop.pv == loop.op:
        raise InputError(f"--pv and --op both name {loop.pv}. Choose among {_listed(tags)}.")
    if own := [tag for tag in disturbances if tag in (loop.pv, loop.op)]:
        raise InputError(f"--disturbance {own[0]} is the loop's own PV or OP. Name a tag that moves PV from outside.")
    return replace(
        loop,
        position=position or loop.position,
        running=running or loop.running,
        disturbances=disturbances or loop.disturbances,
    )


def _named(name: str, loops: Sequence[Loop]) -> Loop:
    for loop in loops:
        if loop.name.casefold() == name.strip().casefold():
            return loop
    names = TagIndex(loop.name for loop in loops).nearest(name) or [loop.name for loop in loops[:8]]
    hint = f"Choose among {', '.join(names)}." if names else "The tags' names show none; name --pv and --op instead."
    raise InputError(f"--loop {name}: no such loop. {hint}")


def _own_tags(tags: Sequence[TagInfo], chosen: Mapping[Role, str], listed: Sequence[Loop], fallback: str) -> Loop:
    known = {tag.name: tag for tag in tags}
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
    roles = {**named, **chosen}
    for role, meaning in ((Role.PV, "PV (the measurement)"), (Role.OP, "OP (the controller's output)")):
        if role not in roles:
            raise InputError(
                f"no tag is named as {meaning} among {_listed(tags)}. Name it with --{role}, or export it too."
            )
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
        f"it holds {len(tags)} loops. Choose one with --loop, or with --pv and --op ({listed}), "
        "or use 'loopsift run' for all."
    )


def _listed(tags: Sequence[TagInfo]) -> str:
    return ", ".join(f"'{tag.name}'" for tag in tags[:12]) + (", ..." if len(tags) > 12 else "")


def _resolve(role: str, choice: str, tags: Sequence[TagInfo]) -> str:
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
