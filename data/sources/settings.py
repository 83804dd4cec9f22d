"""One [[source]] table of loopsift.toml, checked as it is read."""

from __future__ import annotations

import ipaddress
import os
import re
from collections.abc import Callable, Collection, Mapping
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

from data.errors import InputError, refuse_unknown
from data.readers.options import OPTION_NAMES, ReadOptions
from data.timezones import parse_zone

SecretLoader = Callable[[str], str]  # takes "env:NAME" or "block:NAME"

_COMMON = ("kind", "name", "url", "start", "slice_h", "overlap_h", "retries", "backoff_s", "timeout_s", *OPTION_NAMES)
_AGO = re.compile(r"-?(\d{1,5}(?:\.\d+)?) ?(h|d|w)")
_HOURS = {"h": 1, "d": 24, "w": 168}


def from_environment(reference: str) -> str:
    kind, _, name = reference.partition(":")
    if kind != "env":
        raise InputError(f"{reference} can be loaded only within a flow. Use env:NAME.")
    if not os.environ.get(name):
        raise InputError(f"the environment variable {name} is not set. Set it for the account that runs loopsift.")
    return os.environ[name]


def is_reference(text: str) -> bool:
    return text.startswith(("env:", "block:"))


class SourceSettings:
    """Messages never repeat a value, since it may be a secret typed in the wrong place."""

    def __init__(self, table: Mapping[str, Any], own: Collection[str], load: SecretLoader, folder: Path) -> None:
        self._table = {key.replace("-", "_"): value for key, value in table.items()}
        self._load, self._folder = load, folder
        self._secrets: list[str] = []
        refuse_unknown(self._table, [*own, *_COMMON])
        self.options = ReadOptions.from_settings(self._table)
        self.slice = timedelta(hours=self.number("slice_h", 24, 0.01, 8784))
        self.overlap = timedelta(hours=self.number("overlap_h", 6, 0, 8784))
        self.retries = int(self.number("retries", 5, 0, 20))
        self.backoff = self.number("backoff_s", 1, 0, 600)
        self.timeout = self.number("timeout_s", 60, 0.01, 86400)
        self.start(datetime.now(UTC))

    def text(self, key: str, default: str = "") -> str:
        value = self._table.get(key, default)
        if not isinstance(value, str):
            raise InputError(f"{key} must be text in quotes.")
        return value

    def required(self, key: str, example: str) -> str:
        if not self.text(key):
            raise InputError(f"{key} is missing. Add a line such as {key} = '{example}'.")
        return self.text(key)

    def number(self, key: str, default: float, low: float, high: float) -> float:
        value = self._table.get(key, default)
        if type(value) not in (int, float) or not low <= value <= high:
            raise InputError(f"{key} must be a number from {low:g} to {high:g}.")
        return float(value)

    def file(self, key: str) -> Path | None:
        if not self.text(key):
            return None
        path = self.beside(self.text(key))
        if not path.is_file():
            raise InputError(f"{key} names {path}, which is no file.")
        return path

    def beside(self, path: str) -> Path:
        return self._folder / Path(path).expanduser()

    def secret(self, key: str) -> str:
        """Empty if it is not set."""
        reference = self.text(key)
        if reference and not is_reference(reference):
            raise InputError(f'{key} must not stand in the file. Write {key} = "env:NAME" or "block:NAME".')
        return self.keep_secret(self._load(reference)) if reference else ""

    def keep_secret(self, secret: str) -> str:
        self._secrets += [secret, quote(secret, safe=""), repr(secret)[1:-1]] if secret else []
        return secret

    def redact(self, message: str) -> str:
        for secret in sorted(self._secrets, key=len, reverse=True):
            message = message.replace(secret, "***")
        return message

    def address(self, schemes: Collection[str], example: str) -> str:
        url = self.required("url", example)
        try:
            parts = urlsplit(url)
            usable = parts.scheme in schemes and parts.hostname and parts.port != 0 and not parts.query
        except ValueError:
            usable = False
        if not usable:
            raise InputError(f"url is not understood. Write it like {example}.")
        if "@" in parts.netloc:
            raise InputError('url must not hold a user or password. Give user, and password = "env:NAME".')
        return url.rstrip("/")

    def refuse_plain_text(self, url: str, way_out: str) -> None:
        """Credentials leave this computer unencrypted only if the user says so."""
        if not is_loopback(url) and self._table.get("allow_insecure") is not True:
            raise InputError(
                f"the credentials would cross the network unencrypted. {way_out}, or allow_insecure = true."
            )

    def start(self, until: datetime) -> datetime:
        """Where a tag without stored samples begins."""
        value = self._table.get("start", "7d")
        if isinstance(value, str) and (ago := _AGO.fullmatch(value.strip())):
            return until - timedelta(hours=min(float(ago[1]) * _HOURS[ago[2]], 50 * 8766))
        try:
            moment = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else value)
            return moment.replace(tzinfo=moment.tzinfo or parse_zone(self.options.timezone or "UTC")).astimezone(UTC)
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                'start is not understood. Give a time such as 2026-03-01T06:00:00, or an age: "30d".'
            ) from None


def is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
