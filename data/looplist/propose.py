"""A loop list proposed from the vendors' tag conventions, for the user to confirm."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from data.looplist.loop import Loop
from data.readers.result import TagInfo
from data.tagnames import Role, read_tag, type_of
from ident.loop import LoopFacts

_AREA_PREFIX = re.compile(r"([A-Za-z]*\d+[A-Za-z]?|[A-Za-z]{2,})[_-][A-Z]{2,5}[_-]?\d+\w*")
_LOOP_ALONE = re.compile(r"(?:[\w-]*?[_\d-])?[A-Z]{1,5}[_-]?\d+\w*")


@dataclass(frozen=True)
class Proposal:
    loops: tuple[Loop, ...]
    unplaced: tuple[str, ...]
    notes: tuple[str, ...] = ()


def group_tags(tags: Iterable[str]) -> dict[str, dict[Role, str]]:
    """The best tag for each role, under the part of the name that a loop's tags share."""
    known = set(tags)
    ranked = sorted((signal.rank, tag, signal) for tag in known if (signal := read_tag(tag)))
    spelled: dict[str, str] = {}
    groups: dict[str, dict[Role, str]] = defaultdict(dict)
    for _, tag, signal in ranked:
        groups[spelled.setdefault(signal.loop.casefold(), signal.loop)].setdefault(signal.role, tag)
    for stem, roles in groups.items():
        if Role.OP in roles and Role.PV not in roles:
            # The measurement may bear the loop's bare name, or be called MV beside an OUT, as at ABB.
            others = (stem, *(f"{stem}{gap}MV" for gap in ":._/"))
            if measured := [tag for tag in others if tag in known and tag != roles[Role.OP]]:
                roles[Role.PV] = measured[0]
    return dict(sorted(groups.items()))


def name_and_area(stem: str) -> tuple[str, str]:
    """``[default]Unit1/FIC101`` is FIC101 in Unit1, and ``U10_FIC101`` lies in U10."""
    path = re.sub(r"^(\[[^\]]*\]|\\\\[^\\]+\\|ns=\d+;s=)", "", stem)
    parts = [part for part in re.split(r"[/\\|:.]+", path) if part]
    if len(parts) > 1 and _LOOP_ALONE.fullmatch(parts[-1]) and not re.fullmatch(r"PID\w*", parts[-1]):
        return parts[-1], parts[-2]
    prefixed = _AREA_PREFIX.fullmatch(path)
    return path or stem or "loop", prefixed[1] if prefixed else ""


def propose_loops(tags: Iterable[TagInfo | str]) -> Proposal:
    known = {tag if isinstance(tag, str) else tag.name: tag for tag in tags}
    groups = group_tags(known)
    whole = {stem: roles for stem, roles in groups.items() if Role.PV in roles and Role.OP in roles}
    names = Counter(name_and_area(stem)[0].casefold() for stem in whole)
    loops = []
    for stem, roles in whole.items():
        name, area = name_and_area(stem)
        info = known[roles[Role.PV]]
        loops.append(
            Loop(
                name=name if names[name.casefold()] == 1 else stem or name,
                pv=roles[Role.PV],
                op=roles[Role.OP],
                sp=roles.get(Role.SP),
                mode=roles.get(Role.MODE),
                area=area,
                description="" if isinstance(info, str) else info.description,
                unit="" if isinstance(info, str) else info.unit,
                facts=LoopFacts(type=type_of(name)),
            )
        )
    placed = {tag for loop in loops for tag in loop.tags}
    notes = [
        f"{name_and_area(stem)[0]} is no loop, for lack of {'an OP' if Role.PV in roles else 'a PV'} tag."
        for stem, roles in groups.items()
        if stem not in whole and len(roles) > 1
    ]
    return Proposal(tuple(loops), tuple(sorted(known.keys() - placed)), tuple(notes))
