"""Telling a full disk from other errors, in whatever language the system speaks."""

from __future__ import annotations

import errno

import duckdb

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# DuckDB's errors carry no number. These words are its own, and stand before the system's translated ones.
_FAILED_WRITE = ("could not write", "could not fsync", "could not truncate", "error in writefile", "failed to write")


def is_disk_full(error: BaseException) -> bool:
    if isinstance(error, OSError):
        return error.errno in _FULL
    return isinstance(error, duckdb.Error) and any(words in str(error).lower() for words in _FAILED_WRITE)
