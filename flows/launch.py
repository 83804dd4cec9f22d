"""Starting the flows from the command line: on the user's Prefect server if one is configured, else on our own."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from data.errors import InputError
from data.workspace import Workspace
from flows.server import Purpose, local_server
from tasks.runtime.console import without_collections

if TYPE_CHECKING:
    from prefect.client.orchestration import SyncPrefectClient

    from tasks.runtime.session import Request, Summary

DEPLOYMENT_TAG = "loopsift"


def run_once(ask: Callable[[], Request], workspace: Workspace, *, debug: bool) -> Summary:
    """`ask` is called once the server is starting: that takes longest, so it must not wait for our own imports."""
    with without_collections() as loaded, prefect_api(Purpose.ONE_RUN, debug=debug) as connect:
        from data.config import read_config
        from flows import pipeline
        from tasks.ingest import stage as ingest
        from tasks.runtime.session import open_session

        request = ask()
        config = read_config(workspace.config)
        ingest.check_request(request, workspace, config)
        with open_session(request, workspace, config) as session:
            if ingest.brings_news(session):
                session.warm_up()
            flow, parameters = getattr(pipeline, f"{request.command}_flow"), _parameters(request, workspace)
            flow.serialize_parameters(parameters)  # loads a library that the flow would otherwise wait for
            loaded()
            with connect():
                token = pipeline.prepared.set(session)
                try:
                    summary: Summary = flow(**parameters)
                finally:
                    pipeline.prepared.reset(token)
    return summary


def serve(request: Request, workspace: Workspace, cron: str, port: int, *, debug: bool) -> None:
    """Until the process is stopped."""
    from data.config import read_config
    from tasks.ingest import stage as ingest
    from tasks.runtime.cache import digest
    from tasks.runtime.console import Progress

    config = read_config(workspace.config)
    ingest.check_request(request, workspace, config, scheduled=True)
    zone = config.timezone or request.options.timezone or _remembered_zone(workspace)
    try:
        workspace.prefect.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise workspace.cannot_write(error) from error
    with prefect_api(Purpose.SCHEDULE, port, workspace.prefect, debug=debug) as connect:
        from prefect.deployments.runner import EntrypointType

        from flows.pipeline import run_flow
        from flows.schedule import cron_schedule

        schedule = cron_schedule(cron, zone)
        with connect() as address:
            Progress().note(
                f"Running on the schedule '{cron}' ({schedule.timezone}) until you press Ctrl+C.\n"
                f"Runs: {address.removesuffix('/api')}\nReport: {workspace.reports / 'index.html'}"
            )
            run_flow.serve(
                # One deployment for each workspace, also on a server that several plants share.
                name=f"{''.join(filter(str.isalnum, workspace.root.name))}-{digest(str(workspace.root))[:6]}",
                schedule=schedule,
                parameters=_parameters(request, workspace),
                tags=[DEPLOYMENT_TAG],
                limit=1,  # a run that falls due during another waits; a limit on the server would survive a kill
                print_starting_message=False,
                entrypoint_type=EntrypointType.MODULE_PATH,
            )


def _remembered_zone(workspace: Workspace) -> str | None:
    """From the copy of the status, since a run may have the warehouse."""
    zone = workspace.last_status().get("timezone")
    return None if zone == "UTC" else zone


@contextmanager
def prefect_api(
    purpose: Purpose, port: int = 0, database: Path | None = None, *, debug: bool = False
) -> Iterator[Callable[[], Any]]:
    """Start a server if need be, without waiting for it. Flows go inside ``with connect():``, which does wait."""
    if not debug:
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    with ExitStack() as stack:
        # A profile may name a server too, but only Prefect can tell, and importing it takes a second.
        early = purpose is Purpose.ONE_RUN and not os.environ.get("PREFECT_API_URL")
        started = stack.enter_context(local_server(purpose, port, debug=debug)) if early else None
        from prefect import settings

        if configured := settings.get_current_settings().api.url:
            stack.close()
            yield lambda: _connected(_checked(configured), {})
            return
        server = started or stack.enter_context(local_server(purpose, port, database, debug=debug))
        quiet = {settings.PREFECT_LOGGING_TO_API_ENABLED: False} if purpose is Purpose.ONE_RUN else {}
        yield lambda: _connected(server.wait(), quiet)


@contextmanager
def _connected(address: str, more: dict[Any, Any]) -> Iterator[str]:
    from prefect import settings
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    with settings.temporary_settings({settings.PREFECT_API_URL: address, **more}):
        try:
            yield address
        finally:
            # Prefect sends task states and logs in the background; they must be out before the server goes.
            EventsWorker.drain_all(timeout=10)
            APILogWorker.drain_all(timeout=10)


def _checked(address: str) -> str:
    """That of the user's own server, if it answers and lets us in."""
    from prefect import get_client, settings
    from prefect.exceptions import PrefectHTTPStatusError

    with settings.temporary_settings({settings.PREFECT_CLIENT_MAX_RETRIES: 1}), get_client(sync_client=True) as client:
        error = client.api_healthcheck() or _refusal(client)
    if error is None:
        return address
    if isinstance(error, PrefectHTTPStatusError) and error.response.status_code in (401, 403):
        raise InputError(
            f"Prefect's server at {address} refuses the login. Set PREFECT_API_AUTH_STRING, or for Prefect "
            "Cloud PREFECT_API_KEY; or unset PREFECT_API_URL and loopsift brings its own server."
        )
    raise InputError(
        f"Prefect's server at {address} does not answer ({type(error).__name__}). Start it, or unset "
        "PREFECT_API_URL (`prefect config unset PREFECT_API_URL`) and loopsift brings its own."
    )


def _refusal(client: SyncPrefectClient) -> Exception | None:
    """The health check needs no login, so ask for something that does."""
    from prefect.exceptions import PrefectHTTPStatusError

    try:
        client.hello()
    except PrefectHTTPStatusError as error:
        return error if error.response.status_code in (401, 403) else None
    return None


def _parameters(request: Request, workspace: Workspace) -> dict[str, Any]:
    shared = {"workspace": str(workspace.root), "dask": request.dask, "workers": request.workers}
    period = {"since": request.since, "until": request.until}
    if request.command == "reprocess":
        return shared | period | {"names": list(request.names)}
    if request.command == "forget":
        return shared | period | {"sources": list(request.sources), "tags": list(request.tags), "undo": request.undo}
    options = {name: value for name, value in asdict(request.options).items() if value is not None}
    return shared | {"sources": list(request.sources), "loops": request.loops, "options": options}
