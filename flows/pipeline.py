"""The flows: `run_flow`, `reprocess_flow` and `forget_flow`, with a task for each stage.

Tasks hand each other the session and batches, never data for Prefect to hash or store. The stages' modules are
imported when there is work for them, which keeps a run with nothing new short.
"""

from __future__ import annotations

import multiprocessing
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from multiprocessing.process import BaseProcess
from typing import TYPE_CHECKING, Any

from prefect import flow, get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.events import emit_event

from data.config import read_config
from data.readers.options import ReadOptions
from data.workspace import Workspace
from flows.secrets import secret_block
from tasks import plan
from tasks.ingest.forget import forget
from tasks.ingest.hints import hint_columns
from tasks.ingest.journal import read_site_journal
from tasks.ingest.notices import notice_tags
from tasks.ingest.stage import ingest
from tasks.publish import Published, publish
from tasks.runtime.console import Progress
from tasks.runtime.errors import explain
from tasks.runtime.session import Intake, Request, Session, Summary, finish, open_session

if TYPE_CHECKING:
    from tasks.scan import Backlog, Batch

# The command line opens the session itself, so as to warm it up while Prefect starts.
prepared: ContextVar[Session | None] = ContextVar("prepared", default=None)

stage = partial(task, cache_policy=NO_CACHE, persist_result=False)


@flow(name="loopsift-run", persist_result=False)
def run_flow(
    workspace: str,
    sources: list[str] | None = None,
    loops: str | None = None,
    options: dict[str, Any] | None = None,
    dask: str | None = None,
    workers: int | None = None,
) -> Summary:
    """Ingest what is new, analyse what changed, and publish. Without sources, those of loopsift.toml are used."""
    request = Request("run", tuple(sources or ()), loops, ReadOptions.from_settings(options or {}), dask, workers)
    with _session(request, workspace) as session:
        loop_list_task(session)
        intake = ingest_task(session)
        plan_task(session)
        return _analyse_and_publish(session, intake)


@flow(name="loopsift-reprocess", persist_result=False)
def reprocess_flow(
    workspace: str,
    since: str | None = None,
    until: str | None = None,
    names: list[str] | None = None,
    dask: str | None = None,
    workers: int | None = None,
) -> Summary:
    """Analyse stored samples again: those of the named loops, between two times."""
    Workspace.at(workspace).require_warehouse()
    request = Request("reprocess", dask=dask, workers=workers, since=since, until=until, names=tuple(names or ()))
    with _session(request, workspace) as session:
        loop_list_task(session)
        plan_task(session)
        return _analyse_and_publish(session, None)


@flow(name="loopsift-forget", persist_result=False)
def forget_flow(
    workspace: str,
    sources: list[str] | None = None,
    tags: list[str] | None = None,
    since: str | None = None,
    until: str | None = None,
    undo: bool = False,
    dask: str | None = None,
    workers: int | None = None,
) -> Summary:
    """Take samples out of the analysis, or with `undo` put them back, and analyse what that changes."""
    Workspace.at(workspace).require_warehouse()
    request = Request(
        "forget",
        tuple(sources or ()),
        dask=dask,
        workers=workers,
        since=since,
        until=until,
        tags=tuple(tags or ()),
        undo=undo,
    )
    with _session(request, workspace) as session:
        loop_list_task(session)
        forget_task(session)
        plan_task(session)
        return _analyse_and_publish(session, None)


def _analyse_and_publish(session: Session, intake: Intake | None) -> Summary:
    scanned = 0
    if plan.has_pending(session):
        from tasks.scan import Backlog

        backlog = Backlog(session)
        while not backlog.exhausted:
            batch = scan_task(backlog)
            gate_task(backlog, batch)
            identify_task(backlog, batch)
            store_task(backlog, batch)
        backlog.finish()
        scanned = backlog.scanned
    concluded = conclude_task(session)
    published = publish_task(session)
    hint_columns(session)
    summary = finish(session, intake, scanned, concluded, published.lines)
    if digest := published.digest:
        summary = replace(summary, digest=digest.markdown)
        if digest.has_news:  # a Prefect automation can mail it
            resource = {"prefect.resource.id": "loopsift.report", "prefect.resource.name": str(summary.report)}
            emit_event("loopsift.digest", resource, payload={"digest": digest.markdown})
    create_markdown_artifact(summary.markdown(), key="loopsift-summary", description="How the run ended")
    for line in summary.failure_lines():
        session.progress.note(f"Failed: {line}")
    if not prepared.get():  # else the command line prints it, as its result
        session.progress.note(summary.text())
    return summary


@stage(name="read loop list")
def loop_list_task(session: Session) -> None:
    plan.read_listed(session)


@stage(name="ingest")
def ingest_task(session: Session) -> Intake:
    return ingest(session, secret_block)


@stage(name="forget")
def forget_task(session: Session) -> None:
    forget(session)


@stage(name="plan")
def plan_task(session: Session) -> None:
    plan.settle_loops(session)
    notice_tags(session)
    read_site_journal(session)
    plan.plan_windows(session)
    if session.request.command == "reprocess":
        plan.plan_reprocessing(session)


@stage(name="scan")
def scan_task(backlog: Backlog) -> Batch:
    return backlog.scan()


@stage(name="gate")
def gate_task(backlog: Backlog, batch: Batch) -> None:
    backlog.judge_scans(batch)


@stage(name="identify")
def identify_task(backlog: Backlog, batch: Batch) -> None:
    backlog.identify(batch)


@stage(name="gate fits and store")
def store_task(backlog: Backlog, batch: Batch) -> None:
    backlog.judge_fits(batch)
    backlog.store(batch)


@stage(name="conclude")
def conclude_task(session: Session) -> int:
    if plan.is_concluded(session):
        return 0
    from tasks.conclude import conclude_fleet

    return conclude_fleet(session)


@stage(name="publish")
def publish_task(session: Session) -> Published:
    return publish(session)


@contextmanager
def _session(request: Request, folder: str) -> Iterator[Session]:
    if session := prepared.get():
        session.progress.listener = get_run_logger().info
        yield session
        return
    if runner := multiprocessing.parent_process():  # a scheduled run must not outlive `loopsift serve`
        threading.Thread(target=_end_with, args=(runner,), daemon=True).start()
    workspace = Workspace.at(folder)
    try:
        with open_session(request, workspace, read_config(workspace.config)) as session:
            session.progress.listener = get_run_logger().info
            yield session
    except Exception as error:
        Progress().note(f"Error: {explain(error)}")
        raise


def _end_with(parent: BaseProcess) -> None:
    parent.join()
    os._exit(1)
