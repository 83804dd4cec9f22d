"""Bring in what is new: files first, then live sources."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from data.config import Config
from data.errors import InputError
from data.workspace import Workspace
from tasks.ingest.files import Extracts, changed_files, ingest_files, list_extracts
from tasks.ingest.live import pull_sources
from tasks.runtime.session import Intake, Request, Session


def check_request(request: Request, workspace: Workspace, config: Config, *, scheduled: bool = False) -> None:
    """Refuse at once what cannot lead anywhere, before a workspace is made for it."""
    if request.command != "run":
        workspace.require_warehouse()
        return
    if (loops := request.loops or config.loops) and not Path(loops).is_file():
        raise InputError(f"{loops}: no such loop list. Check the path; `loopsift loops` proposes a list.")
    if not (request.sources or config.files or config.live) and (scheduled or not workspace.warehouse.is_file()):
        raise InputError(f"No source. Name a file, a folder or a glob, or list a [[source]] in {workspace.config}.")
    if request.sources and not scheduled and not (extracts := list_extracts(request, workspace, config)).files:
        raise InputError("\n".join(failure.message for failure in extracts.failures))


def brings_news(session: Session) -> bool:
    """Whether the run is likely to have something to analyse."""
    request, config = session.request, session.config
    if request.command != "run" or (config.live and not request.sources):
        return True
    files = _extracts(session).files
    return bool(changed_files(files, session.warehouse))


def ingest(session: Session, block: Callable[[str], str]) -> Intake:
    """`block` gives the value of a Prefect Secret block."""
    request, config = session.request, session.config
    live = () if request.sources else config.live
    if live and session.listed is None:
        raise InputError(f"{session.workspace.config}: a live source needs a loop list for its tags. Set loops = PATH.")
    intake = ingest_files(session, _extracts(session))
    if live and session.listed is not None:
        pull_sources(session, session.listed, block, intake)
    if intake.failed and not (intake.read or intake.unchanged):
        raise InputError("\n".join(failure.message for failure in session.failures if failure.kind == "source"))
    return intake


def _extracts(session: Session) -> Extracts:
    return list_extracts(session.request, session.workspace, session.config, session.earlier_loop_list)
