"""Listed tags against the tags that the data hold."""

from __future__ import annotations

import difflib
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from data.looplist.loop import Loop, LoopList
from data.vocabulary import split_unit

_MOST_SUGGESTIONS = 200  # each costs a pass over all tags, and nobody reads more


class TagIndex:
    """Finds a tag in spite of letter case, a unit in brackets, a server's prefix or a closing .Value."""

    def __init__(self, tags: Iterable[str]) -> None:
        self._tags = set(tags)
        self._loose: dict[str, list[str]] = defaultdict(list)
        for tag in sorted(self._tags):
            self._loose[_loosely(tag)].append(tag)
        self._suggestions = 0

    def find(self, tag: str) -> str | None:
        if tag in self._tags:
            return tag
        found = self._loose.get(_loosely(tag), [])
        found = [other for other in found if other.casefold() == tag.casefold()] or found
        # "Temp (inlet)" must not stand in for "Temp (outlet)", nor one server's tag for another's.
        found = [other for other in found if other.casefold() in tag.casefold() or tag.casefold() in other.casefold()]
        return found[0] if len(found) == 1 else None

    def nearest(self, tag: str) -> list[str]:
        self._suggestions += 1
        if self._suggestions > _MOST_SUGGESTIONS:
            return []
        return [self._loose[key][0] for key in difflib.get_close_matches(_loosely(tag), self._loose, 3, 0.6)]


def _loosely(tag: str) -> str:
    return re.sub(r"^(\[[^\]]*\]|\\\\[^\\]+\\)|\.value$", "", split_unit(tag.strip())[0].casefold())


def match_tags(loops: Iterable[Loop], known: Iterable[str]) -> LoopList:
    """The loops with their tags spelled as in the data. One without its PV or OP is left out."""
    index = TagIndex(known)
    matched, problems, notes = [], [], []
    for loop in loops:
        listed = {"pv": loop.pv, "op": loop.op, "sp": loop.sp, "mode": loop.mode}
        found = {role: index.find(tag) or index.find(f"{loop.name}.{tag}") for role, tag in listed.items() if tag}
        missing = {role: _missing(role, listed[role] or "", index) for role, tag in found.items() if tag is None}
        if (pv := found["pv"]) and (op := found["op"]):
            matched.append(replace(loop, pv=pv, op=op, sp=found.get("sp"), mode=found.get("mode")))
            notes += [f"Loop {loop.name} is analysed without {message}." for message in missing.values()]
        else:
            lacking = " and ".join(missing[role] for role in ("pv", "op") if role in missing)
            problems.append(f"Loop {loop.name} lacks {lacking}. Correct the loop list, or export the tag.")
    return LoopList(tuple(matched), tuple(problems), tuple(notes))


def _missing(role: str, tag: str, index: TagIndex) -> str:
    near = index.nearest(tag)
    name = role if role == "mode" else role.upper()
    return f"its {name} tag '{tag}', which is not in the data" + (f" (nearest: {', '.join(near)})" if near else "")


@dataclass(frozen=True)
class MissingTag:
    loop: str
    role: str  # pv, sp, op or mode
    tag: str
    nearest: tuple[str, ...]
