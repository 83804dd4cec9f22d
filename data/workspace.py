"""The folder that holds a plant's warehouse, settings and reports."""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from data.errors import InputError

CONFIG_NAME = "loopsift.toml"


class WorkspaceError(InputError):
    """The workspace cannot be used just now. Unlike a bad file, this stops the run."""


class WorkspaceBusyError(WorkspaceError):
    """Another run, or another program, has the workspace."""


@dataclass(frozen=True)
class Workspace:
    root: Path

    @classmethod
    def at(cls, folder: str | Path | None) -> Workspace:
        """The named workspace; else the current folder if it holds a loopsift.toml; else ./workspace."""
        if folder is None:
            folder = "." if Path(CONFIG_NAME).is_file() else "workspace"
        return cls(Path(folder).expanduser().resolve())

    @property
    def config(self) -> Path:
        return self.root / CONFIG_NAME

    @property
    def warehouse(self) -> Path:
        return self.root / "warehouse.duckdb"

    @property
    def journal(self) -> Path:
        return self.root / "journal.csv"

    @property
    def suites(self) -> Path:
        """The site's overrides of the expectation suites."""
        return self.root / "expectations"

    @property
    def reports(self) -> Path:
        return self.root / "reports"

    @property
    def tables(self) -> Path:
        return self.reports / "tables"

    @property
    def status(self) -> Path:
        """What the warehouse held after the last run, for when it cannot be opened."""
        return self.root / ".loopsift" / "status.json"

    @property
    def prefect(self) -> Path:
        """The database of the Prefect server that `loopsift serve` starts."""
        return self.root / ".loopsift" / "prefect.db"

    @property
    def scratch(self) -> Path:
        """Belongs to the run that holds the lock, and is on the same disk as the reports."""
        return self.root / ".loopsift" / "scratch"

    def last_status(self) -> dict[str, Any]:
        """Empty before the first run has ended."""
        return json.loads(self.status.read_text(encoding="utf-8")) if self.status.is_file() else {}

    def require_warehouse(self) -> None:
        if not self.warehouse.is_file():
            raise InputError(f"{self.root}: nothing is stored here. Start with `loopsift run`, or name --workspace.")

    def is_own(self, path: Path) -> bool:
        """Whether this is one of loopsift's files, which must never be read as an extract."""
        return any(path.is_relative_to(own) for own in (self.reports, self.journal, self.root / ".loopsift"))

    def shortened(self, path: Path) -> str:
        """Relative to the workspace if it lies within, so that a moved or copied workspace finds its own."""
        path = path.resolve()
        return path.relative_to(self.root).as_posix() if path.is_relative_to(self.root) else str(path)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps other runs out. The system releases the lock when its holder dies, so it is never stale."""
        lock = FileLock(self.root / ".loopsift" / "run.lock")
        try:
            self.scratch.parent.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=0)
        except Timeout:
            raise WorkspaceBusyError(
                f"{self.root}: another loopsift run is working here. Try again when it has ended."
            ) from None
        except OSError as error:
            raise self.cannot_write(error) from error
        try:
            shutil.rmtree(self.scratch, ignore_errors=True)
            self.scratch.mkdir(exist_ok=True)
            yield
        finally:
            shutil.rmtree(self.scratch, ignore_errors=True)
            lock.release()

    def cannot_write(self, error: BaseException) -> WorkspaceError:
        cause = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else str(error).splitlines()[0]
        return WorkspaceError(
            f"{self.root}: cannot write to the workspace ({cause}). What was stored before is safe. "
            "Free some disk space, or check that this is a folder you may write to, and run again."
        )
