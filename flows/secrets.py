"""The value of a Prefect Secret block."""

from __future__ import annotations

import asyncio
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from data.errors import InputError


def secret_block(name: str) -> str:
    """From the server in use, or else from the user's own Prefect database, which is read and never changed."""
    from prefect.blocks.system import Secret

    try:
        return str(Secret.load(name, _sync=True).get())  # type: ignore[call-arg, union-attr]
    except ValueError:
        with ThreadPoolExecutor(1) as thread:  # this one may have an event loop already
            value = thread.submit(asyncio.run, _from_own_database(name)).result()
    if value is None:
        raise InputError(f"Prefect has no Secret block '{name}'. Create it, or use env:NAME.")
    return value


async def _from_own_database(name: str) -> str | None:
    """A server on that database would migrate it, after which the user's older Prefect no longer starts."""
    from prefect.server.database import provide_database_interface
    from prefect.server.models.block_documents import read_block_document_by_name
    from sqlalchemy import make_url
    from sqlalchemy.exc import SQLAlchemyError

    database = provide_database_interface()
    url = make_url(database.database_config.connection_url)
    if url.get_backend_name() == "sqlite" and not Path(url.database or "").is_file():
        return None
    try:
        async with database.session_context() as session:
            block = await read_block_document_by_name(session, name, "secret", include_secrets=True)
    except (SQLAlchemyError, OSError) as error:
        raise InputError(
            f"the Secret block '{name}' cannot be read from your Prefect database ({type(error).__name__}). "
            "Start your Prefect server and set PREFECT_API_URL, or use env:NAME."
        ) from None
    finally:
        await (await database.engine()).dispose()
    return None if block is None else str(block.data["value"])
