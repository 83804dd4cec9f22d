"""Set a workspace up with the simulated plant."""

from __future__ import annotations

from data.demo.writer import write_demo
from data.errors import InputError
from data.workspace import Workspace
from tasks.runtime.console import Progress

FOLDER = "demo-plant"
_CONFIG = """\
# Written by `loopsift demo`. Paths are relative to this file.
timezone = "{timezone}"
loops = "{loops}"

[[source]]
path = "{extracts}"
"""


def prepare_demo(workspace: Workspace) -> None:
    """Write the plant's extracts, its loop list, and a loopsift.toml that names them."""
    folder = workspace.root / FOLDER
    if (workspace.config.exists() or workspace.warehouse.exists()) and not folder.is_dir():
        raise InputError(
            f"{workspace.root}: holds a real plant, which the demo must not mix with. Name a new --workspace."
        )
    Progress().note("Simulating the demo plant.")
    with workspace.locked():
        try:
            demo = write_demo(folder)
            paths = {name: getattr(demo, name).relative_to(workspace.root).as_posix() for name in ("loops", "extracts")}
            if not workspace.config.exists():
                workspace.config.write_text(_CONFIG.format(timezone=demo.timezone, **paths), encoding="utf-8")
        except OSError as error:
            raise workspace.cannot_write(error) from error
