"""Errors in words for the user."""

from __future__ import annotations

import logging

from data.errors import InputError
from expectations.suites import SuiteError
from tasks.runtime.pool import RemoteError

log = logging.getLogger("loopsift")  # --debug shows it, with the tracebacks


def explain(error: BaseException) -> str:
    """Why a command stopped."""
    return str(error) if isinstance(error, InputError | SuiteError) else f"Stopped by {unexpected(error)}."


def unexpected(error: BaseException) -> str:
    """A phrase for an error that no input should be able to cause."""
    cause = str(error) if isinstance(error, RemoteError) else f"{type(error).__name__}: {error}"
    return f"a fault in loopsift ({cause.splitlines()[0]}). Run with --debug and report what it prints"
