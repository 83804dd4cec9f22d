"""Settings in a controller's own terms, and their conversion to and from `Pid`."""

from __future__ import annotations

import difflib
import math
import re
import warnings
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from ident.loop import USUAL_OP_RANGE, LoopFacts, Range
from ident.model import Pid

DIGITS = 3  # significant figures of printed settings; no model is known better
USUAL_FILTER = 0.1  # the derivative's lag over its time, where the form does not say
PERCENT = 100.0


class FormCannotHold(ValueError):
    """No numbers in this form give these settings."""


class Algorithm(StrEnum):
    STANDARD = "standard"  # K (1 + 1/(Ti s) + Td s)
    SERIES = "series"  # K (1 + 1/(Ti s)) (1 + Td s)
    PARALLEL = "parallel"  # Kp + Ki/s + Kd s


class Action(StrEnum):
    REVERSE = "reverse"  # OP rises when PV is below SP
    DIRECT = "direct"


class Unit(StrEnum):
    SECONDS = "s"
    MINUTES = "min"
    PER_SECOND = "1/s"
    PER_MINUTE = "1/min"

    @property
    def seconds(self) -> float:
        return 60.0 if self in (Unit.MINUTES, Unit.PER_MINUTE) else 1.0

    @property
    def is_rate(self) -> bool:
        return self in (Unit.PER_SECOND, Unit.PER_MINUTE)


@dataclass(frozen=True)
class Form:
    """How a controller reads its three numbers."""

    algorithm: Algorithm = Algorithm.STANDARD
    band: bool = False  # proportional band in %, rather than gain
    integral_unit: Unit = Unit.SECONDS
    derivative_unit: Unit = Unit.SECONDS
    filter_ratio: float = USUAL_FILTER
    scaled: bool = True  # the gain is in % of OP range per % of PV range, rather than in engineering units
    p_on_pv: bool = False  # a set-point step gives no proportional kick
    d_on_pv: bool = True
    vendor: str | None = None
    unsure: str | None = None  # what no source of the vendor's own confirms

    @property
    def title(self) -> str:
        return f"{self.algorithm} form" + (f" ({self.vendor})" if self.vendor else "")


@dataclass(frozen=True)
class Settings:
    """The numbers as typed, in the units of a `Form`. `integral` is None or 0 without integral action."""

    proportional: float
    integral: float | None = None
    derivative: float = 0.0
    action: Action = Action.REVERSE


@dataclass(frozen=True)
class Term:
    """One number to print. `value` is None for a term that is switched off."""

    label: str
    value: float | None
    unit: str

    @property
    def text(self) -> str:
        return "off" if self.value is None else f"{self.value:.12g} {self.unit}"


@dataclass(frozen=True)
class Printed:
    """Settings to print, with their form and units; `str` gives them on one line."""

    form: str
    proportional: Term
    integral: Term
    derivative: Term
    action: Action
    note: str | None = None

    @property
    def terms(self) -> tuple[Term, Term, Term]:
        return self.proportional, self.integral, self.derivative

    @property
    def in_brackets(self) -> str:
        """For the middle of a sentence, and so without the note."""
        return f"[{replace(self, note=None)}]"

    def __str__(self) -> str:
        terms = ", ".join(f"{term.label} {term.text}" for term in self.terms)
        return f"{terms}; {self.form}, {self.action} acting" + (f". {self.note}" if self.note else "")


_S, _MIN = Unit.SECONDS, Unit.MINUTES
# docs/tuning.md says how well each is sourced.
PRESETS = {
    "deltav": Form(filter_ratio=0.125, vendor="DeltaV"),
    "deltav-series": Form(Algorithm.SERIES, filter_ratio=0.125, vendor="DeltaV"),
    "provox": Form(Algorithm.SERIES, False, Unit.PER_MINUTE, _MIN, vendor="Provox"),
    "tdc3000": Form(Algorithm.SERIES, False, _MIN, _MIN, vendor="TDC 3000 interactive, equation B"),
    "rockwell-pid-dependent": Form(Algorithm.STANDARD, False, _MIN, _MIN, vendor="Rockwell PID, dependent"),
    "rockwell-pid-independent": Form(
        Algorithm.PARALLEL, False, Unit.PER_SECOND, _S, vendor="Rockwell PID, independent"
    ),
    "rockwell-pide-independent": Form(
        Algorithm.PARALLEL, False, Unit.PER_MINUTE, _MIN, vendor="Rockwell PIDE, independent"
    ),
    "rockwell-pide-dependent": Form(Algorithm.STANDARD, False, _MIN, _MIN, vendor="Rockwell PIDE, dependent"),
    "centum": Form(band=True, vendor="Yokogawa CENTUM", unsure="its form, and whether P acts on PV"),
    "yokogawa-fieldbus": Form(
        band=True, p_on_pv=True, vendor="Yokogawa fieldbus block", unsure="gain or band, and the unit of time"
    ),
    "foxboro": Form(Algorithm.SERIES, True, _MIN, _MIN, vendor="Foxboro I/A PID", unsure="its form and units"),
    "pcs7-pidconl": Form(
        filter_ratio=0.2, vendor="Siemens PCS 7 PIDConL", unsure="its form, and how the gain is scaled"
    ),
    "pid-compact": Form(
        filter_ratio=0.2,
        scaled=False,
        vendor="Siemens PID_Compact",
        unsure="its form, the unit of time, and how the gain is scaled",
    ),
    "experion": Form(Algorithm.SERIES, False, _MIN, _MIN, vendor="Honeywell Experion", unsure="its form and units"),
}

# "ideal" is left out on purpose: some vendors mean the standard form by it, and others the parallel one.
_WORDS: dict[str, tuple[str, Any]] = {
    **{algorithm.value: ("algorithm", algorithm) for algorithm in Algorithm},
    "isa": ("algorithm", Algorithm.STANDARD),
    "interacting": ("algorithm", Algorithm.SERIES),
    "interactive": ("algorithm", Algorithm.SERIES),
    "independent": ("algorithm", Algorithm.PARALLEL),
    "gain": ("band", False),
    "band": ("band", True),
    "pb": ("band", True),
    "eu": ("scaled", False),
    "p-on-pv": ("p_on_pv", True),
    "p-on-error": ("p_on_pv", False),
    "d-on-pv": ("d_on_pv", True),
    "d-on-error": ("d_on_pv", False),
}
_UNITS = {
    **dict.fromkeys(("s", "sec", "seconds", "s/repeat"), _S),
    **dict.fromkeys(("min", "minutes", "min/repeat"), _MIN),
    **dict.fromkeys(("1/s", "repeats/s"), Unit.PER_SECOND),
    **dict.fromkeys(("1/min", "repeats/min"), Unit.PER_MINUTE),
}
_HOW_TO_SPELL = (
    f"Name a preset ({', '.join(PRESETS)}), or spell the form out: standard, series or parallel; gain or band; "
    "the integral unit (s, min, repeats/s or repeats/min); the derivative unit (s or min). "
    "For example: series band repeats/min min"
)


def parse_form(text: str | None) -> Form:
    """Read a preset's name or a spelled-out form. No text means the standard form, with gain and seconds.

    Args:
        text: The name or the words. `eu`, `p-on-pv`, `d-on-error` and `filter=0.125` may follow either.

    Source: the vendors' documents that docs/tuning.md lists for each preset.

    >>> parse_form("series band repeats/min min").integral_unit
    <Unit.PER_MINUTE: '1/min'>
    """
    spelled = re.sub(r"\s*(/|=)\s*|\s+(per)\s+", lambda m: m[1] or "/", (text or "").lower().replace("_", "-"))
    words = [word for word in re.split(r"[\s;]+|,(?!\d)", spelled) if word]
    if not words:
        return Form()
    named = next((n for n in (3, 2, 1) if "-".join(words[:n]) in PRESETS), 0)
    try:
        changes = _read_words(words[named:])
        if not named and not {"algorithm", "integral_unit"} <= changes.keys():
            raise ValueError("it needs both the algorithm and the unit of the integral setting")
        form = replace(PRESETS["-".join(words[:named])] if named else Form(), **changes)
        if form.band and not form.scaled:
            raise ValueError("a band is in % of range, so it cannot be in engineering units")
    except ValueError as error:
        raise ValueError(f"Cannot read the controller form '{text}': {error}. {_HOW_TO_SPELL}") from None
    return form


def _read_words(words: list[str]) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    units = [_UNITS[word] for word in words if word in _UNITS]
    for word in words:
        if word in _WORDS:
            field, value = _WORDS[word]
            if changes.setdefault(field, value) != value:
                raise ValueError(f"'{word}' contradicts an earlier word")
        elif word.startswith("filter="):
            if not re.fullmatch(r"filter=0?[.,]\d*[1-9]\d*", word):
                raise ValueError("filter is the derivative's lag over its time, a number between 0 and 1")
            changes["filter_ratio"] = float(word.removeprefix("filter=").replace(",", "."))
        elif word not in _UNITS:
            near = difflib.get_close_matches(word, [*PRESETS, *_WORDS, *_UNITS], 1)
            raise ValueError(f"'{word}' is not known" + (f" (nearest: {near[0]})" if near else ""))
    if len(units) > 2 or (len(units) == 2 and units[1].is_rate):
        raise ValueError("it takes the integral unit first, then s or min for the derivative")
    if units:
        changes |= {"integral_unit": units[0], "derivative_unit": _MIN if units[-1].seconds == 60 else _S}
    return changes


def _scale(form: Form, pv_range: Range | None, op_range: Range | None) -> float:
    """OP units per PV unit at a typed gain of one."""
    if form.band and pv_range is None:
        raise ValueError("A proportional band is in % of the PV range: give pv_min and pv_max.")
    if form.scaled and pv_range is None:
        message = "With no PV range, the gain is taken in engineering units, although this form has it in % of range."
        warnings.warn(f"{message} Give pv_range, or add `eu` to the form.", stacklevel=3)
    if not form.scaled or pv_range is None:
        return 1.0
    return ((op_range or USUAL_OP_RANGE).span) / pv_range.span


def to_pid(settings: Settings, form: Form, pv_range: Range | None = None, op_range: Range | None = None) -> Pid:
    """The controller that typed settings make.

    Args:
        settings: The numbers as typed, in the units of the form.
        form: How the controller reads its numbers.
        pv_range: The controller's PV range, in PV units. Without it the gain is in engineering units, with a warning.
        op_range: The controller's OP range, in OP units. By default 0 to 100.

    Source: the conversions between forms in Åström and Hägglund, *Advanced PID Control* (2006).
    """
    typed = settings.proportional, settings.integral or 0.0, settings.derivative
    if not all(0 <= number < math.inf for number in typed) or not settings.proportional:
        raise ValueError(
            f"The {'band' if form.band else 'gain'} must be above zero, and the integral and derivative settings zero "
            f"or more, not {', '.join(f'{number:g}' for number in typed)}. The action sets the sign."
        )
    gain = PERCENT / settings.proportional if form.band else settings.proportional
    ti, td = None, settings.derivative * form.derivative_unit.seconds
    if settings.integral:
        unit = form.integral_unit
        ti = unit.seconds / settings.integral if unit.is_rate else unit.seconds * settings.integral
    if form.algorithm is Algorithm.PARALLEL:
        ti, td = ti and ti * gain, td / gain
    kc = gain * _scale(form, pv_range, op_range) * (1 if settings.action == Action.REVERSE else -1)
    if form.algorithm is Algorithm.SERIES:
        return series_pid(kc, ti, td, form.filter_ratio)
    return Pid(kc, ti, td, form.filter_ratio * td)


def series_pid(kc: float, ti: float | None, td: float, filter_ratio: float = USUAL_FILTER) -> Pid:
    """``kc (1 + 1/(ti s)) (1 + td s)/(1 + filter_ratio td s)``, exactly.

    With no filter this is the textbook conversion: kc (1 + td/ti), ti + td, ti td/(ti + td).
    """
    tf = filter_ratio * td
    if ti is None or not td:
        return Pid(kc, ti, td - tf, tf)
    total = ti + td - tf
    return Pid(kc * total / ti, total, ti * td / total - tf, tf)


def from_pid(pid: Pid, form: Form, pv_range: Range | None = None, op_range: Range | None = None) -> Settings:
    """The numbers to type. The controller then applies its own derivative filter.

    Raises ValueError for a series form if the derivative time is over about a quarter of the integral time.

    Args:
        pid: The settings: gain in OP units per PV unit, times in seconds.
        form: How the controller reads its numbers.
        pv_range: The controller's PV range, in PV units. Without it the gain is in engineering units.
        op_range: The controller's OP range, in OP units. By default 0 to 100.

    Source: the conversions between forms in Åström and Hägglund, *Advanced PID Control* (2006).
    """
    gain, ti, td = abs(pid.kc) / _scale(form, pv_range, op_range), pid.ti, pid.td
    if form.algorithm is Algorithm.SERIES and td:
        td += pid.tf
        if ti:
            half, product = (ti + pid.tf) / 2, ti * td
            if half**2 < product * (1 - 1e-9):
                raise FormCannotHold(
                    "The series form cannot hold a derivative time over a quarter of the integral time."
                )
            longer = half + math.sqrt(max(half**2 - product, 0))
            gain, ti, td = gain * longer / ti, longer, product / longer
    if form.algorithm is Algorithm.PARALLEL:
        ti, td = ti and ti / gain, td * gain
    unit = form.integral_unit
    return Settings(
        PERCENT / gain if form.band else gain,
        (unit.seconds / ti if unit.is_rate else ti / unit.seconds) if ti else None,
        td / form.derivative_unit.seconds,
        Action.REVERSE if pid.kc > 0 else Action.DIRECT,
    )


def _rounded(settings: Settings) -> Settings:
    numbers = settings.proportional, settings.integral or 0.0, settings.derivative
    proportional, integral, derivative = (float(f"{number:.{DIGITS}g}") for number in numbers)
    return Settings(proportional, integral or None, derivative, settings.action)


def loop_form(facts: LoopFacts) -> Form:
    """The loop's form; with no PV range to scale by, in engineering units."""
    form = parse_form(facts.form)
    return form if facts.pv_range else replace(form, band=False, scaled=False)


def as_typed(pid: Pid, facts: LoopFacts) -> Pid:
    """The controller that runs once `pid` is rounded and typed in, so that a proof is of the printed numbers."""
    form, ranges = loop_form(facts), (facts.pv_range, facts.op_range)
    return to_pid(_rounded(from_pid(pid, form, *ranges)), form, *ranges)


def describe(pid: Pid, facts: LoopFacts) -> Printed:
    """`pid` in the loop's own terms.

    >>> print(describe(Pid(-0.5, 90), LoopFacts(Range(0, 400), Range(0, 100), form="standard band min")))
    band 50 %, integral 1.5 min/repeat, derivative off; standard form, direct acting
    """
    form, notes = loop_form(facts), []
    try:
        settings = from_pid(pid, form, facts.pv_range, facts.op_range)
    except FormCannotHold as error:
        form = replace(form, algorithm=Algorithm.STANDARD, vendor=None)
        settings = from_pid(pid, form, facts.pv_range, facts.op_range)
        notes.append(f"{error} These numbers are in the standard form.")
    if form.vendor and form.unsure:
        notes.append(f"This preset is weakly sourced: check {form.unsure} in the controller's manual.")
    if facts.pv_range is None:
        notes.append("No ranges are listed, so the gain is in engineering units.")
    elif form.scaled and facts.op_range is None:
        notes.append("No OP range is listed, so OP is taken to run from 0 to 100.")
    settings = _rounded(settings)
    gain_unit = "%/%" if form.scaled else "OP units per PV unit"
    if form.algorithm is Algorithm.PARALLEL:
        labels = "Kp", "Ki" if form.integral_unit.is_rate else "1/Ki", "Kd"
        integral_unit = form.integral_unit.value
    else:
        labels = "gain", "integral", "derivative"
        unit = form.integral_unit
        integral_unit = unit.replace("1/", "repeats/") if unit.is_rate else f"{unit}/repeat"
    return Printed(
        form.title,
        Term("band", settings.proportional, "%") if form.band else Term(labels[0], settings.proportional, gain_unit),
        Term(labels[1], settings.integral, integral_unit),
        Term(labels[2], settings.derivative or None, form.derivative_unit.value),
        settings.action,
        " ".join(notes) or None,
    )
