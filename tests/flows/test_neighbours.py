"""The user's own Prefect is read, and left as it is."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing

from prefect.settings import PREFECT_API_URL, temporary_settings

from flows.server import Purpose, local_server
from tests import plant

SAVE = """
import asyncio
from flows.server import _create_tables
from prefect.server import models, schemas
from prefect.server.database import provide_database_interface

async def save():
    await _create_tables()
    database = provide_database_interface()
    async with database.session_context(begin_transaction=True) as session:
        kind = await models.block_types.create_block_type(session, schemas.core.BlockType(name="Secret", slug="secret"))
        form = schemas.actions.BlockSchemaCreate(fields={}, block_type_id=kind.id)
        form = await models.block_schemas.create_block_schema(session, form)
        block = schemas.actions.BlockDocumentCreate(
            name="url", data={"value": "sqlite:///h.db"}, block_schema_id=form.id, block_type_id=kind.id
        )
        await models.block_documents.create_block_document(session, block)
    await (await database.engine()).dispose()

asyncio.run(save())
"""


def test_a_secret_comes_from_the_users_database_which_is_not_migrated(site, monkeypatch):
    def dump():
        with closing(sqlite3.connect(site.folder / "prefect" / "prefect.db")) as connection:
            return list(connection.iterdump())

    (site.folder / "prefect").mkdir()
    monkeypatch.setenv("PREFECT_HOME", str(site.folder / "prefect"))
    subprocess.run([sys.executable, "-c", SAVE], check=True, env=os.environ)
    before = dump()
    query = "SELECT 1 WHERE :tag AND :start AND :end"
    site.configure(f'loops = "../loops.csv"\n[[source]]\nkind = "sql"\nurl = "block:url"\nquery = "{query}"')
    plant.write_loop_list(site.loop_list)
    assert "h.db, which is no file" in site.start("run", "--workspace", site.workspace).communicate()[1]
    assert dump() == before


def test_a_server_that_wants_a_login_is_named_as_such(loaded, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("PREFECT_SERVER_API_AUTH_STRING", "plant:word")
        with local_server(Purpose.ONE_RUN) as server, temporary_settings({PREFECT_API_URL: server.wait()}):
            assert "refuses the login" in loaded.run(exits=2).stderr
