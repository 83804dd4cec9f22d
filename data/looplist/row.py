"""The meaning of one row of the loop list."""

from __future__ import annotations

import math
import re
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from data.errors import InputError
from data.looplist.headings import FURTHER_TAGS, Heading, spellings
from data.looplist.loop import Loop
from data.modes import parse_modes
from data.readers.cells import excerpt
from data.readers.numbers import NumberStyle, is_ambiguous
from data.switches import is_switch_word
from data.tagnames import type_of
from data.vocabulary import seconds_per, squeeze
from ident.loop import LoopFacts, LoopType, Range, Storage
from ident.model import Pid, Stability
from ident.tuning.forms import PERCENT, Action, Algorithm, Form, Settings, parse_form, to_pid

T = TypeVar("T")


_ACTIONS = spellings({Action.REVERSE: "reverse rev r reverseacting", Action.DIRECT: "direct dir d directacting"})
_PROCESSES = spellings(
    {
        Stability.STABLE: "stable selfregulating",
        Stability.INTEGRATING: "integrating integrator",
        Stability.UNSTABLE: "unstable runaway",
    }
)
_STORAGES = spellings(
    {
        Storage.EVERY_SCAN: "everyscan scan sampled",
        Storage.ON_CHANGE: "onchange step stepped hold",
        Storage.COMPRESSED: "compressed linear swingingdoor",
    }
)
_TYPES = spellings(
    {
        LoopType.FLOW: "flow f durchfluss",
        LoopType.LEVEL: "level l",
        LoopType.PRESSURE: "pressure p druck",
        LoopType.TEMPERATURE: "temperature temp t temperatur",
        LoopType.ANALYSER: "analyser analyzer analysis composition quality a",
        LoopType.OTHER: "other",
    }
)
_ANSWERS = spellings({True: "yes y true 1 x ja wahr", False: "no n false 0 nein falsch"})
_PRIORITIES = {"low": 0.5, "normal": 1.0, "medium": 1.0, "high": 2.0, "critical": 4.0}
_UNKNOWN = frozenset(("?", "??", "???", "tbd", "tbc", "unknown"))
_SETTINGS = ("gain", "band", "ti_s", "td_s", "p", "i", "d")
_SPAN = re.compile(r"([-+]?[\d.,]*\d)\s*(?:-|\u2013|\.{2,3}|\u2026|to|bis)\s*([-+]?[\d.,]*\d)(?:\s*[^\d\s.,].*)?")
_NOTHING = frozenset(("", "-", "--", "n/a", "#n/a", "na", "nan", "null", "none"))


def is_foreign(column: str, cells: Sequence[str]) -> bool:
    """Whether a column is headed like ours but holds a site's own words, as 'Process' may hold 'Distillation'."""
    known: Mapping[str, Container[str]] = {
        "process": _PROCESSES,
        "storage": _STORAGES,
        "priority": _PRIORITIES,
        "type": _TYPES,
    }
    words = [squeeze(cell) for cell in cells if cell.lower() not in _NOTHING]
    if column in (*FURTHER_TAGS, "slaves"):
        return bool(words) and all(word in _ANSWERS or is_switch_word(word) for word in words)
    return column in known and bool(words) and not any(word in known[column] or word.isdigit() for word in words)


@dataclass(frozen=True)
class ListedRow:
    """A row's cells by column. Its methods raise `InputError` without the place."""

    cells: Mapping[str, str]
    headings: Mapping[str, Heading]
    style: NumberStyle
    strays: Sequence[str] = ()  # the headings of unknown columns of numbers
    given: Mapping[str, str] = field(default_factory=dict)  # on the command line; these win over the cells

    def text(self, column: str) -> str:
        cell = self.given.get(column) or self.cells.get(column, "")
        return "" if cell.lower() in _NOTHING | _UNKNOWN else cell

    def loop(self) -> tuple[Loop, str | None]:
        """The loop, and a note on what was passed over."""
        if missing := [column for column in ("loop", "pv", "op") if not self.text(column)]:
            raise InputError(f"'{missing[0]}' is empty. Every loop needs loop, pv and op.")
        if self.text("pv") == self.text("op"):
            raise InputError(f"pv and op are both {self.text('pv')}. Give each its own tag.")
        if self.text("modes"):
            parse_modes(self.text("modes"))
        facts, note = self.facts()
        loop = Loop(
            name=self.text("loop"),
            pv=self.text("pv"),
            op=self.text("op"),
            sp=self.text("sp") or None,
            mode=self.text("mode") or None,
            area=self.cells.get("area", ""),
            description=self.text("description"),
            unit=self.text("unit"),
            facts=facts,
            modes=self.text("modes") or None,
            position=self.text("position") or None,
            running=self.text("running") or None,
            disturbances=tuple(filter(None, map(str.strip, self.text("disturbances").split(";")))),
        )
        return loop, note

    def facts(self) -> tuple[LoopFacts, str | None]:
        """The ranges, settings and class, and why the settings are not used if they are not."""
        pv_range, op_range = self._range("pv"), self._range("op")
        form = self._form()
        try:
            controller, note = self._controller(form, pv_range, op_range)
        except ValueError as error:
            raise InputError(str(error)) from None
        action = self._choice("action", _ACTIONS)
        facts = LoopFacts(
            pv_range=pv_range,
            op_range=op_range,
            stability=self._choice("process", _PROCESSES),
            storage=self._choice("storage", _STORAGES),
            controller=controller,
            form=self.text("form") if form else None,
            surge=bool(self._choice("surge", _ANSWERS)),
            priority=self._priority(),
            type=_TYPES.get(squeeze(self.text("type"))) or type_of(self.text("loop")),
            slaves=(self.text("slaves"),) if self.text("slaves") else (),  # only the whole list can split it
            pv_limits=self._limits(),
            sign=None if action is None else 1 if action is Action.REVERSE else -1,
        )
        return facts, note

    def remarks(self) -> list[str]:
        """On cells that the loop can do without, and that cannot be read."""
        remarks = []
        if self.text("type") and squeeze(self.text("type")) not in _TYPES:
            remarks.append(f"type {excerpt(self.text('type'))} is not used. Give {', '.join(LoopType)}.")
        if (self.text("pv_low") or self.text("pv_high")) and self._limits() is None:
            remarks.append("pv_low and pv_high are not used. Give numbers, the second the greater.")
        try:
            parse_form(self.text("form"))
        except ValueError as error:
            remarks.append(f"{error} Until then, settings are printed in the standard form.")
        return remarks

    def _form(self) -> Form | None:
        """None if there is none, or a list holds one that cannot be read."""
        try:
            return parse_form(self.text("form")) if self.text("form") else None
        except ValueError as error:
            if "form" in self.given:
                raise InputError(str(error)) from None
            return None

    def _limits(self) -> Range | None:
        try:
            low, high = self._number("pv_low"), self._number("pv_high")
        except InputError:
            if {"pv_low", "pv_high"} & {*self.given}:
                raise
            return None
        limits = Range(-math.inf if low is None else low, math.inf if high is None else high)
        return limits if limits.span > 0 and (low, high) != (None, None) else None

    def _number(self, column: str) -> float | None:
        text = self.text(column)
        if not text or (column in ("ti_s", "td_s", "i", "d") and text.lower() in ("off", "inf")):
            return None
        text = re.sub(r"(?<=\d)(?=[a-z]+$)", " ", text)
        style = NumberStyle(".") if column in self.given else self.style
        number, stated = style.parse(text), text.partition(" ")[2]
        if number is None or not math.isfinite(number):
            raise InputError(f"{column} is {excerpt(text)}. Give a number.")
        if column == "gain" and text.endswith("%"):
            raise InputError(f"gain is {excerpt(text)}. Give a plain gain, or head a proportional band 'band'.")
        if column in ("i", "d") and stated.isalpha():
            raise InputError(f"{column} is {excerpt(text)}. Give a plain number, and its unit in 'form'.")
        if column in ("ti_s", "td_s") and stated.isalpha():
            if (seconds := seconds_per(stated)) is None:
                raise InputError(f"{column} is {excerpt(text)}. Give a number of seconds.")
            return number * seconds
        heading = Heading(column) if column in self.given else self.headings[column]
        return heading.seconds / number if heading.repeats and number else heading.seconds * number

    def _choice(self, column: str, choices: Mapping[str, T]) -> T | None:
        text = self.text(column)
        if text and squeeze(text) not in choices:
            first = {meaning: spelling for spelling, meaning in reversed(list(choices.items()))}
            allowed = [meaning if isinstance(meaning, str) else spelling for meaning, spelling in first.items()]
            raise InputError(f"{column} is {excerpt(text)}. Give {' or '.join(reversed(allowed))}, or leave it empty.")
        return choices[squeeze(text)] if text else None

    def _range(self, signal: str) -> Range | None:
        low, high = self._number(f"{signal}_min"), self._number(f"{signal}_max")
        if low is None and high is None:
            if not (text := self.text(f"{signal}_range")):
                return None
            if not (span := _SPAN.fullmatch(text)) or is_ambiguous(span[1]) or is_ambiguous(span[2]):
                raise InputError(
                    f"{signal}_range is {excerpt(text)}. Give both ends without thousands marks: 0 to 200."
                )
            low, high = map(self.style.parse, span.groups())
        if low is None or high is None or high <= low:
            raise InputError(f"{signal}_min and {signal}_max must both be given, the second the greater, or neither.")
        return Range(low, high)

    def _priority(self) -> float:
        priority = _PRIORITIES.get(self.text("priority").lower()) or self._number("priority")
        if priority is not None and priority < 0:
            raise InputError(f"priority is {priority:g}. Give a weight of zero or more, or low, normal or high.")
        return 1.0 if priority is None else priority

    def _controller(
        self, listed: Form | None, pv_range: Range | None, op_range: Range | None
    ) -> tuple[Pid | None, str | None]:
        form = listed or Form()
        gain, band, ti, td, p, i, d = map(self._number, _SETTINGS)
        action = self._choice("action", _ACTIONS)
        if band and form.band and p is None and (i is not None or d is not None):
            p = band
        elif band and gain is None:
            gain = PERCENT / band
        if any(self.cells.get(column, "").lower() in _UNKNOWN for column in _SETTINGS if column not in self.given):
            return None, "one of the settings is marked as unknown"
        typed = any(number is not None for number in (p, i, d))
        if not typed and gain is None and ti is None and td is None:
            return None, None
        if typed and not listed:
            return None, "settings as typed have no units without a known 'form'; give that, or gain, ti_s and td_s"
        if p is not None and i is None and d is None and form.algorithm is not Algorithm.PARALLEL:
            # The times state their own units, which need not be the form's.
            unit = form.integral_unit
            i, d = (
                ti and (unit.seconds / ti if unit.is_rate else ti / unit.seconds),
                td and td / form.derivative_unit.seconds,
            )
            ti = td = None
        if typed and (ti is not None or td is not None or (p is not None and gain is not None)):
            raise InputError("settings are given twice. Keep either gain, ti_s and td_s, or form with p, i and d.")
        proportional = gain if p is None else p
        if proportional is None or (typed and p is None and form.band):
            return None, f"the settings lack {'p' if typed else 'the gain'}"
        if action is None:
            return None, "the settings have no sign without 'action' (reverse or direct)"
        if pv_range is None and (form.scaled or not typed):
            return None, "a gain in % of range means nothing without pv_min and pv_max"
        if self.strays and not {*self.headings, *self.given} & {"ti_s", "i"}:
            return None, f"no column is headed ti_s, but '{self.strays[0]}' may hold the integral time"
        if typed:
            return to_pid(Settings(proportional, i, d or 0.0, action), form, pv_range, op_range), None
        standard = Form(filter_ratio=form.filter_ratio)
        return to_pid(Settings(proportional, ti, td or 0.0, action), standard, pv_range, op_range), None


def given_facts(given: Mapping[str, str]) -> tuple[LoopFacts, str | None]:
    """As `ListedRow.facts`, for cells that come from the command line alone."""
    return ListedRow({}, {}, NumberStyle("."), given=given).facts()
