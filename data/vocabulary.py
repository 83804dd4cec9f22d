"""The words that exports use for their columns and for their faults."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache


class Word(Enum):
    TIME = auto()  # a stamp, a date, a clock reading or an elapsed time
    MILLISECONDS = auto()
    TAG = auto()
    PARAMETER = auto()  # completes the tag: PV, SP, OP
    VALUE = auto()
    QUALITY = auto()
    ZONE = auto()
    UNIT = auto()
    DESCRIPTION = auto()
    COUNTER = auto()
    OTHER = auto()  # known, and of no use here


_WORDS = {
    Word.TIME: "time timestamp timestamps datetime dateandtime date ts t tstamp timestring stamp eventtime sampletime "
    "sourcetimestamp servertimestamp sourcetime localtime localtimestamp localdatetime utc timeofday clock epoch "
    "epochtime unixtime unixtimestamp unix elapsed elapsedtime relativetime reltime iptrendtime zeit zeitstempel datum "
    "uhrzeit datumzeit datumuhrzeit fecha hora fechahora tiempo temps heure dateheure horodatage tempo ora tijd tid "
    "logtime simtime seconds secs sec minutes mins hours millis 时间 日期 時間 時刻 日時 время дата",
    Word.MILLISECONDS: "millitm ms msec millisecond milliseconds",
    Word.TAG: "tag tags tagname name varname variable variablename point pointname pipoint pitag path tagpath item "
    "itemname itemid signal signalname channel sensor tagindex tagid valueid valuename nodeid node loop loopname "
    "controller module messstelle variablenname etiqueta 位号",
    Word.PARAMETER: "parameter param attribute field property role",
    Word.VALUE: "value values val v y valuey varvalue realvalue floatvalue intvalue stringvalue vvalue svalue "
    "numericvalue textvalue doublevalue valuestring digstring iptrendvalue reading tagvalue wert messwert valor "
    "average avg mean valeur valore waarde 值 数值 значение",
    Word.QUALITY: "quality qualitycode dataquality opcquality qualitydetail status statuscode sts qual q confidence "
    "conf validity valid good isgood questionable dataintegrity parameterstatus iptrendqstatus qstatus percentgood "
    "isbad bad qualitat qualitaet qualite calidad qualita qualidade gultigkeit 质量",
    Word.UNIT: "unit units unitsabbreviation engunits engineeringunits uom eu einheit unidad unite 单位",
    Word.DESCRIPTION: "description desc descriptor comment comments beschreibung kommentar note notes 描述",
    Word.COUNTER: "index idx n no nr row sample samples samplenumber scan count k id unnamed0 indexlevel0",
    Word.OTHER: "header marker flags checksum substituted annotated annotations collectionstatus internal period "
    "request fieldid datatype",
    Word.ZONE: "timezone tz utcoffset gmtoffset zeitzone",
}
_WORD_OF = {text: word for word, texts in _WORDS.items() for text in texts.split()}

_UNIT = re.compile(r"(.*\S)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_TIME_UNITS = {
    **dict.fromkeys(["us", "μs", "microseconds"], 1e-6),
    **dict.fromkeys(["ms", "msec", "millis", "millisecond", "milliseconds"], 1e-3),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds", "sek", "sekunden"], 1.0),
    **dict.fromkeys(["min", "mins", "minute", "minutes", "minuten", "m"], 60.0),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours", "std", "stunden"], 3600.0),
    **dict.fromkeys(["d", "day", "days"], 86400.0),
}
_OWNED = re.compile(
    r"(.+?)[\s._:|/-]+(time\s?stamp|date\s?time|time|zeit|date|valuey?|wert|(?:opc\s?|data\s?)?quality|qualität"
    r"|status|sts|qual|q|confidence|validity)",
    re.I,
)
_SIGNAL_VALUE = re.compile(r"(?<![a-z])(process|measured|actual|set)[ _]value$", re.I)  # names a signal
UNIT_NAME = r"%.{0,6}|°.?|deg ?\w?|[\w³²]{1,5}/[\w³²]{1,4}|[mk]?(?:bar|pa|psi)[ag]?|mm|gpm|rpm|ppm|kw|pct"
_OWNED_AFTER = re.compile(r"(timestamp|time|value|quality|status|sts)[\s._:-]*(\d+|(?<=[\s._:-]).+)", re.I)

NULL_WORDS = frozenset({"", "null", "(null)", "nan", "none", "na", "n/a", "#n/a", "#nv", "-", "--", "\\n", "<na>"})
CUT_SHORT = re.compile(r"resize to show all values", re.I)
_FAULT = re.compile(
    r"[#\[?]|-?(nan|inf)|-?1\.#|.*\b(bad|error|fail(ed|ure)?|time ?out|invalid|shut(down)?|denied|not found|lost)\b"
    r"|no (data|sample|result|more|good|value)|pt created|scan off|calc off|unit down|configure|filtered|doubtful"
    r"|(under|over) ?range|arc off|not connect|out of serv$|digital state",
    re.I,
)


@dataclass(frozen=True)
class Label:
    """A header cell taken apart. "FIC101.PV Time" is the word TIME, owned by FIC101.PV."""

    name: str  # without a unit in brackets
    unit: str = ""
    word: Word | None = None
    owner: str = ""

    @property
    def bare(self) -> Word | None:
        """The word, if it stands alone."""
        return None if self.owner else self.word


def squeeze(text: str) -> str:
    """Letters and digits only, in lower case and without accents."""
    return "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if c.isalnum())


def split_unit(text: str) -> tuple[str, str]:
    """A name and the unit that follows it in brackets. An array's index is no unit."""
    match = _UNIT.fullmatch(text)
    unit = (match[2] or match[3] or "").strip() if match else ""
    return (match[1], unit) if match and unit and not unit.isdigit() else (text, "")


@lru_cache(maxsize=65536)
def read_label(text: str) -> Label:
    name, unit = split_unit(text) if len(text) < 500 else (text, "")
    if word := _WORD_OF.get(squeeze(name)):
        return Label(name, unit, word)
    if name.startswith("ww") and name[2:3].isupper():  # Wonderware's retrieval options
        return Label(name, unit, Word.OTHER)
    words = [word.casefold() for word in re.split(r"[\s_/,.-]+|(?<=[a-z])(?=[A-Z])", name) if word.casefold() != "in"]
    rest = [word for word in words if word not in _TIME_UNITS and word not in ("utc", "gmt", "local")]
    if rest != words and _WORD_OF.get(squeeze("".join(rest))) is Word.TIME:
        return Label(name, unit or next((word for word in words if word in _TIME_UNITS), ""), Word.TIME)
    if len(name) < 500 and not _SIGNAL_VALUE.search(name) and (owned := _OWNED.fullmatch(name)):
        return Label(name, unit, _WORD_OF[squeeze(owned[2])], owned[1])
    if owned := _OWNED_AFTER.fullmatch(name):  # a number only tells repeated headers apart
        return Label(name, unit, _WORD_OF[squeeze(owned[1])], "" if owned[2].isdigit() else owned[2])
    return Label(name, unit)


def seconds_per(unit: str) -> float | None:
    """Of a unit such as "min", "0.1 s" or "elapsed hours"."""
    match = re.fullmatch(r"(?:(?:elapsed|relative|in) )?(\d*\.?\d+)? ?(\D+?)(?: (?:elapsed|since .*))?", unit.lower())
    seconds = _TIME_UNITS.get(squeeze(match[2])) if match else None
    return seconds * float(match[1] or 1) or None if match and seconds else None


def is_fault(text: str) -> bool:
    """Whether this is a system state or an error, as opposed to a state that a tag may rightly hold."""
    return text.lower() in NULL_WORDS or bool(_FAULT.match(text[:200]))
