"""The loop list's columns, as engineers head them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

from data.vocabulary import seconds_per, split_unit, squeeze

T = TypeVar("T")


def spellings(table: Mapping[T, str]) -> dict[str, T]:
    return {spelling: meaning for meaning, listed in table.items() for spelling in listed.split()}


def _ends(signal: str, ends: str) -> str:
    return " ".join(f"{signal}{kind}{end}" for kind in ("", "eu", "range", "scale") for end in ends.split())


COLUMNS = spellings(
    {
        "loop": "loop loopname name looptag loopid loopno loopnumber controlloop tag tagname controller controllername "
        "controllertag module regelkreis",
        "area": "area plantarea plantunit processunit processarea",
        "description": "description loopdescription desc descriptor service beschreibung",
        "unit": "unit units pvunit pvunits eu pveu engunit engunits engineeringunits uom einheit",
        "pv": "pv processvalue processvariable measurement istwert",
        "sp": "sp sv setpoint sollwert",
        "op": "op out output co mv cv controlleroutput stellwert",
        "mode": "mode",
        "position": "position valveposition",
        "running": "running",
        "disturbances": "disturbances disturbance",
        "pv_min": _ends("pv", "min low lo") + " lrv eulo eu0 rangelow rangemin",
        "pv_max": _ends("pv", "max high hi") + " urv euhi eu100 rangehigh rangemax",
        "pv_range": "pvrange range",
        "pv_low": "pvlowlimit lowlimit",  # and see `LIMITS`
        "pv_high": "pvhighlimit highlimit",
        "type": "type looptype",
        "slaves": "slaves slave",
        "op_min": _ends("op", "min low lo") + " outmin outputmin",
        "op_max": _ends("op", "max high hi") + " outmax outputmax",
        "op_range": "oprange outputrange",
        "gain": "gain kc controllergain proportionalgain",
        "band": "band pb proportionalband xp",
        "ti_s": "tis",
        "td_s": "tds",
        "action": "action controlaction controlleraction ctlaction direction",
        "form": "form pidform vendorform controllerform",
        "p": "p proportional kp",
        "i": "i integral integraltime ti tn ki reset resettime",
        "d": "d derivative derivativetime td tv kd rate ratetime",
        "process": "process processclass processtype class",
        "storage": "storage",
        "surge": "surge surgevessel",
        "priority": "priority weight",
        "modes": "modes modecodes modescheme",
    }
)
FURTHER_TAGS = ("position", "running", "disturbances")  # a site may head its own remarks so too
# These headings give the range in a list that has no other, as they did before there were limits.
LIMITS = {"pv_min": "pv_low", "pv_max": "pv_high"}
NUMERIC = (*LIMITS, *LIMITS.values(), "op_min", "op_max", "gain", "band", "ti_s", "td_s", "p", "i", "d", "priority")
_TIMES = {"i": "ti_s", "ti_s": "ti_s", "d": "td_s", "td_s": "td_s"}
_UNIT_LAST = re.compile(
    r"(t[idnv]|(?:reset|integral|rate|derivative)(?:.?time)?)[ _,]*(s|sec|seconds|min|minutes)", re.I
)
_PER_REPEAT = re.compile(r"(\w+) ?(?:/|per) ?r(?:ep|pt|epeat)?", re.I)
_REPEATS_PER = re.compile(r"r(?:eps?|pts?|epeats?)? ?(?:/|per) ?(\w+)", re.I)


@dataclass(frozen=True)
class Heading:
    column: str
    seconds: float = 1.0  # in the unit that a heading such as "Ti (min)" states
    repeats: bool = False  # the numbers are repeats in that time


def read_heading(text: str) -> Heading | None:
    name, unit = split_unit(text)
    if not unit and squeeze(name) not in COLUMNS and (match := _UNIT_LAST.fullmatch(name)):
        name, unit = match.groups()
    key = squeeze(name)
    column = COLUMNS.get(key) or COLUMNS.get(re.sub(r"tag(name)?$|^tag", "", key))
    if column in _TIMES and key not in ("ki", "kd"):  # those are gains, whatever their unit
        per_repeat, repeats = _PER_REPEAT.fullmatch(unit), _REPEATS_PER.fullmatch(unit)
        stated = per_repeat or repeats
        if seconds := seconds_per(stated[1] if stated else unit):
            return Heading(_TIMES[column], seconds, bool(repeats))
    if column == "gain" and re.search(r"pb|band", unit, re.I):
        return Heading("band")
    return Heading(column) if column else None
