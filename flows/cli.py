"""The `loopsift` command. Each command imports what it needs, so that --help and mistakes are answered at once.

Results go to standard output, and all else to standard error. Exit 0: done. 1: done, but something failed and is
listed. 2: nothing done.
"""

from __future__ import annotations

import gc
import io
import logging
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from data.errors import InputError
from flows import options as opt
from tasks.runtime.console import counted, printable, without_collections

if TYPE_CHECKING:
    from data.readers.options import ReadOptions
    from data.workspace import Workspace
    from tasks.runtime.session import Request

INTERRUPTED = 130  # as shells report Ctrl+C

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows pipe cannot carry every tag or unit
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small; threads only slow them down
    try:
        app(windows_expand_args=False)
    finally:
        gc.freeze()  # else Python spends up to a second taking the libraries apart on its way out


def _version(asked: bool) -> None:
    if asked:
        from tasks.runtime.cache import release

        print(f"loopsift {release()}")
        raise typer.Exit


@app.callback()
def _common(
    debug: opt.Debug = False,
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the release.")] = False,
) -> None:
    """Finds the tests hidden in process-historian data, identifies models, and tunes and ranks a fleet of PID loops."""


@app.command()
def demo(
    context: typer.Context,
    workspace: Annotated[Path, typer.Option(metavar="DIR", help="Where it all goes.")] = Path("demo-workspace"),
    debug: opt.Debug = False,
) -> None:
    """Simulate a small plant, run the real pipeline on its extracts, and print where the report is."""
    with _reporting(context) as debug:
        from tasks.commands.demo import prepare_demo
        from tasks.runtime.session import Request

        place = _workspace(workspace)
        prepare_demo(place)
        _run(lambda: Request("run"), place, debug)


@app.command()
@opt.with_options(opt.READING)
def run(
    context: typer.Context,
    sources: opt.Sources = None,
    loops: opt.Loops = None,
    workspace: opt.Folder = None,
    dask: opt.Dask = None,
    workers: opt.WorkerCount = None,
    debug: opt.Debug = False,
    **reading: object,
) -> None:
    """Ingest what is new, analyse what changed, and publish the report."""
    with _reporting(context) as debug:
        _run(lambda: _run_request(context), _workspace(workspace), debug)


@app.command()
@opt.with_options(opt.LOOP_FACTS, opt.READING)
def identify(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An export that holds the loop.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print results.json instead of the verdict.")] = False,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a self-contained page.")] = None,
    pv: opt.Pv = None,
    op: opt.Op = None,
    sp: opt.Sp = None,
    mode: opt.Mode = None,
    position: opt.Position = None,
    running: opt.Running = None,
    disturbances: opt.Disturbances = None,
    loop: Annotated[str | None, typer.Option("--loop", metavar="NAME", help="One loop of several.")] = None,
    since: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Fit from here as one episode; on the file's clock.")
    ] = None,
    until: Annotated[str | None, typer.Option("--to", metavar="TIME", help="The end of that episode.")] = None,
    loops: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A loop list with its ranges and settings.")
    ] = None,
    workspace: opt.Folder = None,
    debug: opt.Debug = False,
    **options: str | None,
) -> None:
    """Analyse one loop in one file. Of a workspace, only the site's suites are used, and nothing is stored."""
    with _reporting(context), without_collections() as loaded:
        from data.looplist.choose import Choices
        from data.looplist.single import read_loop, with_facts, with_period
        from data.looplist.table import read_loop_list

        if report and report.resolve() in {path.resolve() for path in (file, loops) if path}:
            raise InputError(f"--report {report} would overwrite an input. Name a new .html file.")
        facts = {name: cell for name in opt.LOOP_FACTS if (cell := options[name])}
        listed = read_loop_list(loops, facts) if loops else None
        choices = Choices(loop, pv, op, sp, mode, position, running, disturbances or ())
        data = read_loop(file, _read_options(context), choices, listed.loops if listed else ())
        if not listed:
            data = with_facts(data, facts)
        if since is not None or until is not None:
            data = with_period(data, since, until)
        _say([data.reading.summary(), *((*listed.problems, *listed.notes) if listed else ()), *data.notes])

        from tasks.commands.identify import SingleLoop

        loaded()
        single = SingleLoop.analyse(data, context.params["timezone"] or "UTC", _workspace(workspace).suites)
        _say([note.message for note in single.result.notes if note.code != "mode_inferred"])
        if report:
            single.write_page(report)
            _say([f"Report: {report.resolve()}"])
        print(single.as_json() if as_json else printable(single.as_text()))
        _exit_on(single.failures)


@app.command("loops")
@opt.with_options(opt.READING)
def propose(
    context: typer.Context,
    sources: Annotated[list[str], typer.Argument(metavar="SOURCE", help="Files, folders or globs.")],
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the list here. One that exists gains the new loops.")
    ] = None,
    debug: opt.Debug = False,
    **reading: object,
) -> None:
    """Print a loop list as CSV, proposed from the tags' names."""
    with _reporting(context):
        from data.looplist.writing import format_loop_list, write_loop_list
        from tasks.commands.loops import propose_from

        proposed = propose_from(sources, _read_options(context), output)
        if output:
            _say([f"{output}: {counted(write_loop_list(output, proposed.loops), 'loop')} added."])
        else:  # UTF-8 whatever the console's code page: it is meant for a file
            sys.stdout.buffer.write(format_loop_list(proposed.loops).encode())
        _exit_on(proposed.failures)


@app.command()
def reprocess(
    context: typer.Context,
    since: opt.Since = None,
    until: opt.Until = None,
    names: Annotated[list[str] | None, typer.Option("--loop", metavar="NAME", help="Give it for each loop.")] = None,
    workspace: opt.Folder = None,
    dask: opt.Dask = None,
    workers: opt.WorkerCount = None,
    debug: opt.Debug = False,
) -> None:
    """Analyse stored samples again. After an interruption, the same command takes up the rest."""
    with _reporting(context) as debug:
        from tasks.runtime.session import Request

        request = Request("reprocess", dask=dask, workers=workers, since=since, until=until, names=tuple(names or ()))
        _run(lambda: request, _workspace(workspace), debug)


@app.command()
def forget(
    context: typer.Context,
    sources: Annotated[
        list[str] | None, typer.Argument(metavar="SOURCE", help="Stored files, folders, globs or live sources.")
    ] = None,
    tags: Annotated[list[str] | None, typer.Option("--tag", metavar="TAG", help="Give it for each tag.")] = None,
    since: opt.Since = None,
    until: opt.Until = None,
    undo: Annotated[bool, typer.Option("--undo", help="Let these samples count again.")] = False,
    workspace: opt.Folder = None,
    dask: opt.Dask = None,
    workers: opt.WorkerCount = None,
    debug: opt.Debug = False,
) -> None:
    """Take samples out of the analysis, give back what they had displaced, and publish. Nothing is deleted."""
    with _reporting(context) as debug:
        from tasks.runtime.session import Request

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
        _run(lambda: request, _workspace(workspace), debug)


@app.command()
@opt.with_options(opt.NEW_SETTINGS)
def note(
    context: typer.Context,
    loop: Annotated[str, typer.Argument(metavar="LOOP", help="As the loop list names it.")],
    event: Annotated[str, typer.Argument(metavar="EVENT", help="retuned, repaired, exclude, use, snooze or note.")],
    at: Annotated[str, typer.Option(metavar="TIME", help="In the plant's time zone. Default: now.")] = "",
    until: Annotated[str, typer.Option(metavar="TIME", help="A date includes its whole day.")] = "",
    text: Annotated[str, typer.Option("--text", metavar="TEXT", help="For the loop's page.")] = "",
    workspace: opt.Folder = None,
    debug: opt.Debug = False,
    **settings: str | None,
) -> None:
    """Add a row to the journal: a retuning, a repair, a period to exclude or to use, a snooze, or a note."""
    with _reporting(context):
        from tasks.commands.note import add_note

        cells = {"loop": loop, "event": event, "time": at, "until": until, "note": text}
        print(printable(add_note(_workspace(workspace), cells | {name: cell or "" for name, cell in settings.items()})))


@app.command()
def serve(
    context: typer.Context,
    cron: Annotated[str, typer.Option(metavar="EXPR", help='When to run: "0 6 * * *" is every day at six.')],
    sources: opt.Sources = None,
    loops: opt.Loops = None,
    workspace: opt.Folder = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="Of Prefect's UI, on loopback; 0 is any.")] = 4200,
    dask: opt.Dask = None,
    workers: opt.WorkerCount = None,
    timezone: opt.Timezone = None,
    debug: opt.Debug = False,
) -> None:
    """Run on a schedule, with Prefect's UI, until stopped."""
    with _reporting(context) as debug:
        from flows import launch

        launch.serve(_run_request(context), _workspace(workspace), cron, port, debug=debug)


@app.command()
def status(context: typer.Context, workspace: opt.Folder = None, debug: opt.Debug = False) -> None:
    """Show what the workspace holds, and how its last runs ended."""
    with _reporting(context):
        from tasks.commands.status import describe_workspace

        print(printable(describe_workspace(_workspace(workspace))))


@contextmanager
def _reporting(context: typer.Context) -> Iterator[bool]:
    """Turns any error into a message and exit code 2. Gives whether --debug stands before or after the command."""
    debug = bool(context.params["debug"] or context.find_root().params["debug"])
    log = logging.getLogger("loopsift")
    log.setLevel(logging.DEBUG)
    log.handlers, log.propagate = [logging.StreamHandler() if debug else logging.NullHandler()], False
    try:
        yield debug
    except (typer.Exit, BrokenPipeError):
        raise
    except KeyboardInterrupt:
        _say(["Interrupted. What was stored is safe, and the next run takes up the rest."])
        raise typer.Exit(INTERRUPTED) from None
    except Exception as error:
        from tasks.runtime.errors import explain

        log.debug("The command failed", exc_info=error)
        _say([f"Error: {explain(error)}"])
        raise typer.Exit(2) from None


def _run(ask: Callable[[], Request], workspace: Workspace, debug: bool) -> None:
    from flows import launch

    summary = launch.run_once(ask, workspace, debug=debug)
    print(printable(summary.text()))
    raise typer.Exit(1 if summary.failures else 0)


def _run_request(context: typer.Context) -> Request:
    """With absolute paths, which mean the same to a scheduled run and in the history."""
    from tasks.runtime.session import Request

    def absolute(path: str) -> str:
        return str(Path(path).expanduser().absolute())

    given = context.params
    sources, loops = tuple(map(absolute, given["sources"] or ())), given["loops"] and absolute(given["loops"])
    return Request("run", sources, loops, _read_options(context), given["dask"], given["workers"])


def _read_options(context: typer.Context) -> ReadOptions:
    from data.readers.options import ReadOptions

    return ReadOptions.from_settings(context.params)


def _workspace(folder: Path | None) -> Workspace:
    from data.workspace import Workspace

    return Workspace.at(folder)


def _say(lines: Sequence[str]) -> None:
    for line in lines:
        print(printable(line), file=sys.stderr)


def _exit_on(failures: Sequence[str]) -> None:
    _say([f"Failed: {failure}" for failure in failures])
    raise typer.Exit(1 if failures else 0)
