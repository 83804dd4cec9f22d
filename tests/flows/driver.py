"""Uses loopsift as a user does: by its commands, and by the files that it publishes."""

import csv
import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import psutil
from typer.testing import CliRunner

from flows.cli import app


@dataclass
class Site:
    folder: Path
    server: str

    @property
    def workspace(self):
        return self.folder / "work"

    @property
    def extracts(self):
        return self.folder / "extracts"

    @property
    def loop_list(self):
        return self.folder / "loops.csv"

    @property
    def reports(self):
        return self.workspace / "reports"

    def configure(self, text):
        self.workspace.mkdir(exist_ok=True)
        (self.workspace / "loopsift.toml").write_text(text)

    def command(self, *arguments, exits=0):
        result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
        assert result.exit_code in (exits if isinstance(exits, tuple) else (exits,)), result.output
        assert "--debug" in arguments or "Traceback" not in result.output
        return result

    def run(self, *arguments, exits=0):
        return self.command("run", *arguments, "--workspace", self.workspace, exits=exits)

    def reprocess(self, *arguments, exits=0):
        return self.command("reprocess", *arguments, "--workspace", self.workspace, exits=exits)

    def status(self):
        return self.command("status", "--workspace", self.workspace).stdout

    def start(self, *arguments, own_server=False, prelude="", **options):
        """In a process of its own, after the Python statements in `prelude`."""
        environment = os.environ | {"PREFECT_API_URL": self.server}
        if own_server:
            del environment["PREFECT_API_URL"]
        return subprocess.Popen(
            [sys.executable, "-P", "-c", f"{prelude}\nfrom flows.cli import main; main()", *map(str, arguments)],
            **{"env": environment, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options,
        )

    def results(self):
        def refuse(word):
            raise AssertionError(f"{word} is not JSON")

        return json.loads((self.reports / "results.json").read_text(), parse_constant=refuse)

    def loops(self):
        return {loop["name"]: loop for loop in self.results()["loops"]}

    def table(self, name):
        with (self.reports / "tables" / f"{name}.csv").open(newline="", encoding="utf-8-sig") as stream:
            return list(csv.DictReader(stream))

    def scanned_by(self, run):
        """(loop, day of the month) of the windows that this run scanned."""
        rows = self.table("daily_figures")
        return {(row["loop"], int(row["start"][8:10])) for row in rows if row["scanned_by"] == str(run)}


def until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return outcome


def alive(processes):
    def runs(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if runs(process)]
