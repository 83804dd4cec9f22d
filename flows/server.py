"""A Prefect server on loopback, as a child process that ends with its parent however that ends.

Prefect's own temporary server migrates a database in the user's Prefect home, starts only when the flow is called, and
outlives a parent that is killed. This one starts while the parent still loads its libraries.
"""

from __future__ import annotations

import asyncio
import gc
import os
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Literal

from data.errors import InputError


class Purpose(StrEnum):
    ONE_RUN = "one_run"  # keeps nothing; the history of runs is in the warehouse
    SCHEDULE = "schedule"  # with the scheduler and the UI, on a database of its own


def _database_settings(file: Path | None) -> dict[str, str]:
    """Never the user's own database, which a server would migrate to this Prefect's version."""
    address = f"sqlite+aiosqlite:///{file or ':memory:'}"
    return {
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": address,
        "PREFECT_API_DATABASE_CONNECTION_URL": address,  # the setting's other name, which the user may have set
        "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",  # its memo is about the user's database
    }


class Server:
    def __init__(self, process: subprocess.Popen[str]) -> None:
        self._process = process

    def wait(self) -> str:
        """The address of its API, once it answers."""
        assert self._process.stdout
        word, _, rest = self._process.stdout.readline().strip().partition(" ")
        if word != "ready":
            raise InputError(
                f"Prefect's server did not start: {rest or 'it ended without a word; --debug shows its log'}. "
                "To use one that is running, set PREFECT_API_URL."
            )
        return rest


@contextmanager
def local_server(
    purpose: Purpose, port: int = 0, database: Path | None = None, *, debug: bool = False
) -> Iterator[Server]:
    """Returns at once. Port 0 is any that is free. Without a file, the database is in memory."""
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, purpose, str(port)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=None if debug else subprocess.DEVNULL,
        env=os.environ | _database_settings(database),
        text=True,
        # Ctrl+C must reach only the parent, which still has states to report.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    ) as process:
        try:
            yield Server(process)
        finally:
            process.kill()


async def _create_tables() -> None:
    """Straight from Prefect's models: a database for one run needs no migrations, and only its unique indexes."""
    from prefect.server.database import provide_database_interface
    from sqlalchemy.schema import CreateIndex, CreateTable

    database = provide_database_interface()
    async with (await database.engine()).begin() as connection:
        for table in database.Base.metadata.tables.values():
            await connection.execute(CreateTable(table))
            for index in table.indexes:
                if index.unique:
                    await connection.execute(CreateIndex(index, if_not_exists=True))


def _main(purpose: Purpose, port: int) -> None:
    # Private copies of the pipes, for the reasons given in `tasks.runtime.pool`.
    parent, answer = os.dup(0), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    threading.Thread(target=lambda: (os.read(parent, 1), os._exit(0)), daemon=True).start()
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        print(
            f"failed port {port} cannot be used ({error.strerror}); name another with --port", file=answer, flush=True
        )
        return
    address = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
    os.environ |= {"PREFECT_SERVER_UI_ENABLED": str(purpose is Purpose.SCHEDULE), "PREFECT_SERVER_UI_API_URL": "/api"}

    async def serve() -> None:
        gc.disable()  # a third of the start-up would go into collections that free nothing
        import uvicorn
        from prefect.server.api.server import create_app

        app = create_app(ephemeral=purpose is not Purpose.SCHEDULE)
        if purpose is Purpose.ONE_RUN:
            await _create_tables()
        services: Literal["on", "off"] = "off" if purpose is Purpose.ONE_RUN else "on"
        server = uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan=services))
        serving = asyncio.create_task(server.serve([listener]))
        while not (server.started or serving.done()):
            await asyncio.sleep(0.01)
        gc.freeze()
        gc.enable()
        if server.started:
            print(f"ready {address}", file=answer, flush=True)
        await serving

    asyncio.run(serve())


if __name__ == "__main__":
    _main(Purpose(sys.argv[1]), int(sys.argv[2]))
