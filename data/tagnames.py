"""What a tag's name says: its loop, and whether it is PV, SP, OP or mode."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import lru_cache

from data.vocabulary import UNIT_NAME, split_unit, squeeze
from ident.loop import LoopType


class Role(StrEnum):
    PV = "pv"
    SP = "sp"
    OP = "op"
    MODE = "mode"


# Best first. MV is the output at Yokogawa and Siemens, but beside an OP it is the valve's measured position.
_ENDINGS = {
    Role.PV: "pv, pv out, val pv, pv in, meas, process value, process variable, measurement, measured value, "
    "actual value, istwert",
    Role.SP: "sp, sv, spt, sp out, val sp, set point, set value, sp wrk, wsp, sollwert, consigne",
    Role.OP: "op, out, co, controller output, control output, output, mv, cv, val cv, cveu, lmn, "
    "manipulated variable, stellwert, stellgrösse, stellgroesse",
    Role.MODE: "mode actual, mode blk actual, actual mode, mode, controller mode, control mode, modus, betriebsart, "
    "md, autact, auto, ma, a m, auto man, manact, manual, swm, mo, mode target",
}
_GAP = r"[\s._/\\:|!-]"
_RANKED = {
    squeeze(ending): (role, rank) for role, text in _ENDINGS.items() for rank, ending in enumerate(text.split(", "))
}
_ANY = "|".join(
    ending.replace(" ", _GAP + "?").replace("ss", "(?:ss|ß)")
    for text in _ENDINGS.values()
    for ending in text.split(", ")
)
# DeltaV ends every value in .CV, which at Rockwell is the output itself.
_SUFFIXED = re.compile(rf"(|.*?{_GAP}|.*?\d)({_ANY})(?:[./#](?:[fa]_cv|cv|value|val))?", re.I)
_PREFIXED = re.compile(rf"(pv|sp|op|mv|mode|set ?point)(?:{_GAP}+(.*\d.*)|(\d+))", re.I)
# What a heading may add to a tag: "PV, m3/h", "pv_degC", "FIC1.PV - Feed flow" and "Feed flow (FIC1.PV)".
_DECORATED = (
    re.compile(rf"(.+?)(?:[,\s]+|_(?!.*/))(?:{UNIT_NAME})", re.I),
    re.compile(r"(\S*\d\S*?)(?: -|:) .+"),
    re.compile(r".* [(\[](\S*\d\S*)[)\]]"),
)
_BLOCK = re.compile(r"[./](pid1?|pida|daca)$", re.I)
_INSTRUMENT = re.compile(r"(?<![A-Za-z0-9])(?:\d+[-_]?)?[A-Z]{1,3}C[-_]?\d{2,}[A-Z]?(?![A-Za-z0-9])")
_MEASURES = re.compile(r"(?<![A-Za-z])([A-Z])[DFIRQ]{0,2}C[AV]?[-_ ]?\d", re.I)
_LETTERS = {
    "F": LoopType.FLOW,
    "L": LoopType.LEVEL,
    "P": LoopType.PRESSURE,
    "T": LoopType.TEMPERATURE,
    "A": LoopType.ANALYSER,
    "Q": LoopType.ANALYSER,  # "quality", in the older European practice
}


@dataclass(frozen=True)
class Signal:
    loop: str  # the tag without its role and function block; empty for a bare "PV"
    role: Role
    rank: int  # the lowest wins where a loop has several tags in one role


@lru_cache(maxsize=65536)
def read_tag(tag: str) -> Signal | None:
    if len(tag) > 500:
        return None
    inner = (match[1] for pattern in _DECORATED if (match := pattern.fullmatch(tag)))
    decorated = (replace(signal, rank=signal.rank + len(_RANKED)) for signal in map(_read_plain, inner) if signal)
    return _read_plain(tag) or next(decorated, None)


def _read_plain(tag: str) -> Signal | None:
    name, bracketed = split_unit(tag)
    if match := _SUFFIXED.fullmatch(name):
        loop, ending = match[1], match[2]
    elif match := _PREFIXED.fullmatch(name):
        loop, ending = match[2] or match[3], match[1]
    elif bracketed.lower() in ("pv", "sp", "op", "mode"):
        loop, ending = name, bracketed
    else:
        return None
    ranked = _RANKED.get(squeeze(ending))
    return Signal(_BLOCK.sub("", re.sub(_GAP + "+$", "", loop)), *ranked) if ranked else None


def type_of(name: str) -> LoopType | None:
    """By the first letter of an instrument tag such as FIC101, as ISA-5.1 assigns it."""
    match = _MEASURES.search(name)
    return _LETTERS.get(match[1].upper(), LoopType.OTHER) if match else None


def find_controller(text: str) -> str | None:
    """A controller's instrument tag, such as FIC-101, within a title or a file's name."""
    match = _INSTRUMENT.search(text)
    return match[0] if match else None
