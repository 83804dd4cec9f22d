"""Bring in the files that are new or have changed, each whole or not at all."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from data.config import Config, FileSource
from data.errors import InputError
from data.extracts import as_text, find_extracts
from data.readers.options import ReadOptions
from data.readers.result import Reading
from data.warehouse import forgetting, loading, overlaps, rivals, sources
from data.warehouse.connection import Warehouse
from data.warehouse.runs import Failure
from data.warehouse.sources import Delivery, Stored
from data.workspace import Workspace
from tasks.ingest.messages import note_clashes, record_failure, unreadable
from tasks.runtime.session import Intake, Request, Session

FILES_DESCRIBED = 10  # in a larger delivery, only notes and failures are printed; the data page has the rest


@dataclass(frozen=True)
class Extracts:
    """The files that a run's sources name, oldest first."""

    files: tuple[Delivery, ...] = ()
    failures: tuple[Failure, ...] = ()


def list_extracts(request: Request, workspace: Workspace, config: Config, earlier_list: str | None = None) -> Extracts:
    """Loop lists and our own reports may lie among the extracts, and are passed over."""
    defaults = ReadOptions(timezone=config.timezone)
    named = [FileSource(pattern, defaults) for pattern in request.sources] or config.files
    lists = {Path(path).resolve() for path in (request.loops, config.loops, earlier_list) if path}
    files, failures = {}, []
    for source in named:
        try:
            paths = find_extracts(
                source.pattern,
                required=bool(request.sources),
                skip=lambda path: path in lists or workspace.is_own(path),
            )
        except InputError as error:
            failures.append(Failure("source", as_text(source.pattern), as_text(str(error))))
            continue
        for path in paths:
            if (shown := as_text(str(path))) != str(path):
                failures.append(Failure("source", shown, f"{shown}: its name is not in UTF-8. Rename it."))
                continue
            try:
                files[path] = Delivery(str(path), _merged(source.options, request.options), *_stamp(path))
            except OSError as error:
                failures.append(Failure("source", str(path), unreadable(str(path), error)))
    return Extracts(tuple(sorted(files.values(), key=lambda file: (file.modified_ns, file.name))), tuple(failures))


def changed_files(files: Iterable[Delivery], warehouse: Warehouse) -> list[tuple[Delivery, Stored | None]]:
    """Each with its latest stored version. A file keeps that one's options, unless they are given again."""
    loaded, forgotten, changed = sources.loaded_files(warehouse), forgetting.forgotten_sources(warehouse), []
    for file in files:
        before = loaded.get(file.name)
        file = replace(file, options=_merged(before.delivery.options, file.options)) if before else file
        if (
            before is None
            or replace(before.delivery, sha256=None) != file
            or not (before.whole or before.holder in forgotten)
        ):
            changed.append((file, before))
    return changed


def ingest_files(session: Session, extracts: Extracts) -> Intake:
    session.failures += extracts.failures
    changed = changed_files(extracts.files, session.warehouse)
    intake = Intake(unchanged=len(extracts.files) - len(changed), failed=len(extracts.failures))
    said: set[str] = set()
    for done, (file, before) in enumerate(changed):
        session.progress.count("Reading files", done, len(changed))
        try:
            reading = _load(session, file, before)
        except Exception as error:
            record_failure(session, file.name, error)
            intake.failed += 1
            continue
        if reading is None:
            intake.unchanged += 1
            continue
        intake.read += 1
        intake.samples += reading.samples
        if len(changed) <= FILES_DESCRIBED:
            session.progress.note(reading.summary())
        assumed = reading.local and reading.zone == session.timezone and not (file.options.timezone or before)
        for note in (
            *reading.notes,
            *([f"The times were read in the plant's time zone, {reading.zone}."] if assumed else ()),
        ):
            if note not in said:
                said.add(note)
                session.progress.note(f"{Path(file.name).name}: {note}")
    return intake


def _load(session: Session, file: Delivery, before: Stored | None) -> Reading | None:
    """None if the file holds an export that is stored already."""
    from data.readers.read import read_file

    warehouse, path = session.warehouse, Path(file.name)
    size, modified_ns = stamp = _stamp(path)  # now, since the file may have grown since it was listed
    with path.open("rb") as stream:
        sha256 = hashlib.file_digest(stream, "sha256").hexdigest()
    twins = sources.same_bytes(warehouse, sha256)
    file = Delivery(file.name, _options(session, file, before, twins), size, modified_ns, sha256)
    # A file that goes back to the bytes of an earlier version is a new version all the same.
    copied = [] if before and before.delivery.sha256 != sha256 else twins
    copied = [twin for twin in copied if twin.whole and twin.delivery.options == file.options]
    # The first schema took a file for a copy by its bytes alone, so that link is not trusted.
    own = before.holder if before and (before.whole or any(t.delivery.name == file.name for t in twins)) else None
    original = next((t for t in copied if t.holder == own or Path(t.delivery.name).name == path.name), None)
    reading = None if original else read_file(path, file.options, warehouse.connection)
    if _stamp(path) != stamp:
        raise InputError(f"{path}: is still being written, so none of it was loaded. The next run takes it.")
    if reading:  # a file's name may name its tags, and then equal bytes are not the same export
        held = {tag.name for tag in reading.tags}, file.options.sheet
        twins = [
            twin
            for twin in twins
            if twin.holder == own or (sources.tags_of(warehouse, twin.holder), twin.delivery.options.sheet) == held
        ]
        original = next((twin for twin in twins if twin in copied), None)
    with warehouse.transaction():
        if original:
            sources.add_copy(warehouse, session.run, file, original.holder)
        elif reading:
            _store(session, file, reading, twins)
        overlaps.settle(warehouse)
    return None if original else reading


def _options(session: Session, file: Delivery, before: Stored | None, twins: Sequence[Stored]) -> ReadOptions:
    """A file that has moved keeps its options. A new one is in the plant's time zone, unless sources have their own."""
    if before:
        return file.options
    if twins:
        return _merged(twins[0].delivery.options, file.options)
    if session.timezone == "UTC" or any(source.options.timezone for source in session.config.files):
        return file.options
    return _merged(ReadOptions(timezone=session.timezone), file.options)


def _store(session: Session, file: Delivery, reading: Reading, twins: Sequence[Stored]) -> None:
    """`twins` are the stored readings of the same export."""
    warehouse, name = session.warehouse, Path(file.name).name
    source = sources.add_source(warehouse, session.run, file, reading)
    if wrong := [twin.holder for twin in twins if twin.delivery.options != file.options or not twin.whole]:
        sources.date_back(warehouse, source, wrong)
        sources.take_back(warehouse, wrong, source)
        if forgetting.forgotten_sources(warehouse).intersection(wrong):
            session.note(f"{name}: was forgotten, and counts again now that it is read with other options.")
    loading.store_staged(warehouse, source, reading)
    clashes = rivals.compare(warehouse, source)
    if reading.in_repeated_hour and (other := next((clash for clash in clashes if clash.in_repeated_hour), None)):
        raise InputError(
            f"{file.name}: it lies wholly in the hour that the clock runs through twice, as does {other.name} with "
            "other values, and nothing tells which pass is which. Export both hours in one file, or in UTC."
        )
    note_clashes(session, name, clashes)


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _merged(defaults: ReadOptions, given: ReadOptions) -> ReadOptions:
    if given == defaults:
        return given
    return replace(defaults, **{name: value for name, value in asdict(given).items() if value is not None})
