"""Listed tags against the tags that the data hold."""

from __future__ import annotations

import difflib
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from data.looplist.loop import Loop
from data.vocabulary import split_unit

_ROLES = ("pv", "op", "sp", "mode", "position", "running")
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


@dataclass(frozen=True)
class MissingTag:
    loop: str
    role: str  # pv, sp, op, mode, position, running or disturbance
    tag: str
    nearest: tuple[str, ...]

    @property
    def essential(self) -> bool:
        return self.role in ("pv", "op")

    def __str__(self) -> str:
        hint = f"the nearest are {', '.join(self.nearest)}" if self.nearest else "export it, or correct the loop list"
        return (
            f"its {self.role.upper() if len(self.role) == 2 else self.role} tag {self.tag} is not in the data ({hint})"
        )


def match_tags(loops: Iterable[Loop], known: Iterable[str]) -> tuple[list[Loop], list[MissingTag]]:
    """The loops with their tags spelled as in the data, and the tags not found. A loop needs its PV and OP."""
    index = TagIndex(known)
    matched, missing = [], []
    for loop in loops:
        listed = [(role, tag) for role in _ROLES if (tag := getattr(loop, role))]
        listed += [("disturbance", tag) for tag in loop.disturbances]
        spelled = {tag: index.find(tag) or index.find(f"{loop.name}.{tag}") for _, tag in listed}
        missing += [MissingTag(loop.name, r, tag, tuple(index.nearest(tag))) for r, tag in listed if not spelled[tag]]
        found = {role: spelled[tag] for role, tag in listed if role in _ROLES}
        if found["pv"] and found["op"]:
            # As an input of its own model, PV would explain itself, and OP would share its gain with its copy.
            further = (spelled[tag] for tag in loop.disturbances if spelled[tag] not in (found["pv"], found["op"]))
            disturbances = tuple(dict.fromkeys(filter(None, further)))
            matched.append(replace(loop, **found, disturbances=disturbances))  # type: ignore[arg-type]
    return matched, missing
