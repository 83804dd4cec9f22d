"""Quality words and codes. Zero is good in some historians and bad in others, so no scheme is a default."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from data.errors import InputError
from data.readers.numbers import NumberStyle
from data.vocabulary import is_fault, squeeze

SCHEMES: dict[str, Callable[[int], bool]] = {
    "opc": lambda code: code & 0xC0 == 0xC0,  # the high byte is the vendor's own
    "opcua": lambda code: code & 0xC0000000 == 0,
    "ip21": lambda code: code in (0, 4),
    "pi": lambda code: code == 0,
    "phd": lambda code: code >= 50,
    "wonderware": lambda code: code in (0, 133, 192),
    "wincc": lambda code: code >= 128,
    "validity": lambda code: code == 1,
    "fieldbus": lambda code: code >= 128,
    "ignition": lambda code: code & 0xFFFF in (0, 192, 200, 201, 202, 203),
    "percent": lambda code: code >= 50,
    "zero": lambda code: code == 0,
    "none": lambda code: True,
}
_ALIASES = {"deltav": "fieldbus", "canary": "opc", "proficy": "opc", "aspen": "ip21", "opcda": "opc"}

_GOOD = re.compile(r"(good|gut|bon|buen|ok|valid|g[uü]ltig|normal|nominal).*|g|v|true|yes|wahr|null|none|", re.I)
_BAD = re.compile(
    r"(bad|uncertain|doubt|suspect|question|invalid|ung[uü]ltig|schlecht|unsicher|mauvais|mal|stale|err|fail|fault"
    r"|disabled|unini|comm|notconn|nodata).*|[bdesuq]|false|no|falsch|nok",
    re.I,
)
# It overrules a good beginning, as in "Validation failed", unless it is denied, as in "Good, no error".
_FAILED = re.compile(r"(?<!no)(?<!not)(fail|error|(?<!de)fault|invalid|fehlgeschlagen|pending|expired)")

# Headers that name the scheme, alone or by the company they keep.
_BY_HEADER = {
    "opcquality": "opc",
    "qualitydetail": "opc",
    "confidence": "phd",
    "conf": "phd",
    "validity": "validity",
    "valid": "validity",
    "good": "validity",
    "isgood": "validity",
    "questionable": "zero",
    "dataintegrity": "ignition",
    "statuscode": "opcua",
    "parameterstatus": "fieldbus",
    "iptrendqstatus": "ip21",
    "percentgood": "percent",
}
_BY_COMPANY = (
    ({"vvalue", "qualitydetail", "wwretrievalmode"}, "wonderware"),
    ({"realvalue", "valueid"}, "wincc"),
    ({"questionable", "substituted", "annotated"}, "pi"),
    ({"tstamp", "path", "tagpath"}, "ignition"),
)
_INVERTED = ("questionable", "isbad", "bad")


def _listed_good(scheme: str) -> set[str]:
    listed = re.fullmatch(r"good\s*=(.*)", scheme.strip().lower())
    return {entry.strip() for entry in listed[1].split(",")} - {""} if listed else set()


def parse_quality(scheme: str) -> Callable[[int], bool]:
    """The test for a good code: a named scheme, or a list such as ``good=0,4``."""
    if listed := _listed_good(scheme):
        return {code_of(entry) for entry in listed}.__contains__
    name = squeeze(scheme)
    if _ALIASES.get(name, name) not in SCHEMES:
        raise InputError(f"--quality '{scheme}' is unknown. Give one of {', '.join(SCHEMES)}, or a list: good=0,4")
    return SCHEMES[_ALIASES.get(name, name)]


def judge_word(text: str) -> bool | None:
    """True for a word that means good, or a blank; False for one that means bad; else None."""
    word = squeeze(text).lstrip("0123456789")
    if not word and text.strip():
        return None
    if _FAILED.search(word):
        return False
    return True if _GOOD.fullmatch(word) else False if _BAD.fullmatch(word) else None


def code_of(text: str) -> int | None:
    if re.fullmatch(r"0x[0-9a-f]{1,16}", text, re.I):
        return int(text, 16)
    number = NumberStyle(".,").parse(text) if re.fullmatch(r"[^ ]+( ?%)?", text) else None
    return int(number) if number is not None and abs(number) < 1e18 else None


@dataclass(frozen=True)
class Judgement:
    bad: frozenset[str]
    scheme: str
    note: str | None = None


def judge(header: str, company: Collection[str], counts: Mapping[str, int], option: str | None) -> Judgement:
    """Which entries of a quality column are bad.

    `company` holds the table's other headers and `counts` how often each entry occurs.
    """
    if option and parse_quality(option) is SCHEMES["none"]:
        return Judgement(frozenset(), "ignored")
    key = squeeze(header)
    codes = {text: code for text in counts if (code := code_of(text)) is not None}
    words = {text: judge_word(text) for text in counts if text not in codes}
    if key in _INVERTED:
        raised = {text for text in counts if codes.get(text) or text.lower() in ("true", "yes", "wahr")}
        return Judgement(frozenset(raised), "words")
    words |= {text: True for text in words if text.lower() in _listed_good(option or "")}
    unknown = [text for text, good in words.items() if good is None and not is_fault(text)]
    if sum(counts[text] for text in unknown) > sum(counts.values()) / 2 and not _listed_good(option or ""):
        raise InputError(
            f"the quality column '{header}' holds words of unknown meaning ({', '.join(sorted(unknown)[:5])}). "
            "Name the good ones, as in --quality good=Online, or pass --quality none if it is no quality column."
        )
    bad = {text for text, good in words.items() if not good}
    if not codes:
        return Judgement(frozenset(bad), "words")
    seen: dict[int, int] = {}
    for text, code in codes.items():
        seen[code] = seen.get(code, 0) + counts[text]
    scheme, note = _scheme(header, {squeeze(other) for other in company}, seen, option)
    if scheme == "ignition" and not option and {0, 192} <= seen.keys():
        note = (
            f"0 in '{header}' was read as good, as in Ignition 8. For version 7, where it is bad, pass --quality opc."
        )
    test = parse_quality(scheme)
    return Judgement(frozenset(bad | {text for text, code in codes.items() if not test(code)}), scheme, note)


def _scheme(header: str, company: set[str], seen: Mapping[int, int], option: str | None) -> tuple[str, str | None]:
    key = squeeze(header)
    named = next((scheme for name, scheme in _BY_HEADER.items() if key.endswith(name)), None)
    usual = max(seen, key=lambda code: seen[code])
    if named == "opcua" and 0 < usual < 256:
        named = None
    if option:
        # A vendor's name covers all of its columns: Validity is 1 for good though WinCC's archive says 128.
        return (named if named in ("opc", "validity") and not option.lower().startswith("good") else option), None
    if named:
        return named, None
    for headers, scheme in _BY_COMPANY:
        if headers & company:
            return scheme, None
    listed = ", ".join(map(str, sorted(seen)[:8]))
    if guess := _telling_codes(seen, usual):
        return guess, f"The codes in '{header}' ({listed}) were read as --quality {guess}."
    if len(seen) == 1:
        return "none", f"'{header}' is {usual} throughout, which was taken as good. If it is not, pass --quality."
    raise InputError(
        f"the quality column '{header}' holds the codes {listed}, whose meaning differs between historians. "
        "Pass --quality with ip21, opc, phd, pi, wonderware, wincc, ignition, or a list such as good=0,4."
    )


def _telling_codes(seen: Collection[int], usual: int) -> str | None:
    """The scheme, where the codes occur in only one."""
    if any(abs(code) >= 1 << 30 for code in seen):
        return "ignition" if any(code & 0xFFFF == 192 for code in seen) else "opcua"
    if usual == 128:
        return "wincc"
    if usual == 0 and 133 in seen:
        return "wonderware"
    if 192 in seen:
        return "ignition" if any(256 <= code < 1024 and code & 0xC0 != 0xC0 for code in seen) else "opc"
    if 100 in seen and all(-1 <= code <= 100 for code in seen):
        return "phd"
    if usual == 0 and len(seen) > 1 and all(code == 0 or 193 <= -code <= 320 for code in seen):
        return "pi"
    return None
