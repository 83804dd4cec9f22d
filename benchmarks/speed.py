"""Measure the pipeline's speed against yardsticks taken in the same run, and print a Markdown table.

Run it on an idle machine. It needs about 6 GB of disk and a quarter of an hour.
"""

from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import duckdb
import psutil
from speed_plant import write_plant

LOOPSIFT = str(Path(sysconfig.get_path("scripts")) / "loopsift")
LOOPS = 60
ARCHIVE_LOOPS = 20  # with 90 days, 70 million samples


@dataclass(frozen=True, order=True)
class Cost:
    seconds: float
    cpu: float  # seconds, of all processes; Windows does not tell
    gigabytes: float  # the peak of the largest process

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.cpu:.1f} s of CPU, {self.gigabytes:.1f} GB"


def measure(*command: object, repeats: int = 1) -> Cost:
    """The quickest of the repeats."""
    return min(_once([str(word) for word in command]) for _ in range(repeats))


def _once(command: list[str]) -> Cost:
    with tempfile.TemporaryFile() as log:
        started, cpu, peak = time.perf_counter(), _childrens_cpu(), 0
        process = psutil.Popen(command, stdout=log, stderr=log)
        for tick in range(sys.maxsize):
            if process.poll() is not None:
                break
            if tick % 20 == 0:
                with suppress(psutil.Error):
                    peak = max(peak, *(each.memory_info().rss for each in (process, *process.children(recursive=True))))
            time.sleep(0.01)
        if process.returncode:
            log.seek(0)
            raise subprocess.SubprocessError(f"{command} failed:\n{log.read().decode()}")
    return Cost(time.perf_counter() - started, _childrens_cpu() - cpu, peak / 1e9)


def _childrens_cpu() -> float:
    times = os.times()
    return times.children_user + times.children_system


def load(plant: Path) -> tuple[float, float, int]:
    """Seconds, and seconds of CPU, for DuckDB merely to read the extracts into a typed table; and their samples."""
    started, cpu = time.perf_counter(), time.process_time()
    connection = duckdb.connect()
    connection.execute(
        """CREATE TABLE samples AS SELECT tag, timestamp::TIMESTAMP AS time, try_cast(trim(value) AS DOUBLE) AS value,
        quality = 'Good' AS good FROM read_csv(?, all_varchar = true)""",
        [str(plant / "extracts" / "*.csv")],
    )
    [(samples,)] = connection.execute("SELECT count(*) FROM samples").fetchall()
    return time.perf_counter() - started, time.process_time() - cpu, samples


def run(plant: Path, workspace: Path, repeats: int = 1, sources: Sequence[str] = ("extracts",)) -> Cost:
    named = (plant / source for source in sources)
    return measure(LOOPSIFT, "run", *named, "--loops", plant / "loops.csv", "--workspace", workspace, repeats=repeats)


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def week(folder: Path, plant: Path | None) -> None:
    if plant is None:
        write_plant(plant := folder / "week", LOOPS, 7)
    before = [load(plant) for _ in range(2)]
    first, again = run(plant, folder / "work"), run(plant, folder / "work", repeats=3)
    loading, cpu, samples = min(*before, load(plant))
    row(f"Load of the plant-week, {samples / 1e6:.1f} million samples", f"{loading:.1f} s, {cpu:.1f} s of CPU", "", "")
    row("First run", first, f"{first.seconds / loading:.1f} loads", 8)
    row("Rerun with nothing new", again, f"{again.seconds / loading:.1f} loads", 2)
    row("Load average", f"{psutil.getloadavg()[0]:.1f}", "", "")


def archive(folder: Path) -> None:
    """Each new day is run on copies of its workspace, the two in turn, so that both meet the same machine."""
    plants = {days: folder / f"days-{days}" for days in (9, 90)}
    for days, plant in plants.items():
        write_plant(plant, ARCHIVE_LOOPS, days, next_day=True)
        row(f"{ARCHIVE_LOOPS} loops, {days} days: first run", run(plant, plant / "work"), "", "")
    costs: dict[int, list[Cost]] = {days: [] for days in plants}
    for _ in range(2):
        for days, plant in plants.items():
            shutil.copytree(plant / "work", plant / "copy")
            costs[days].append(run(plant, plant / "copy", sources=("extracts", "later")))
            shutil.rmtree(plant / "copy")
    young, old = (min(costs[days]) for days in plants)
    row("One new day on 9", young, "", "")
    row("One new day on 90", old, f"{old.seconds / young.seconds:.2f} times that", 1.3)
    for plant in plants.values():
        shutil.rmtree(plant)


def scaling(folder: Path) -> None:
    base = None
    for loops, days in ((LOOPS, 1), (10 * LOOPS, 1), (LOOPS, 10)):
        write_plant(plant := folder / "scaled", loops, days)
        cost = run(plant, plant / "work")
        shutil.rmtree(plant)
        compared = (f"{cost.seconds / base.seconds:.1f} times the first", "10, and 2 GB") if base else ("", "")
        row(f"{loops} loops, {days} d", cost, *compared)
        base = base or cost


def small(folder: Path) -> None:
    export = folder / "step.csv"
    with (folder / "warm" / "extracts" / "U10-000.csv").open() as lines:
        header = next(lines)
        one_loop = [line for line in lines if line.startswith("IC1000.") and "T04" <= line.split(",")[1][10:] < "T13"]
    export.write_text(header + "".join(one_loop))
    importing = measure(sys.executable, "-c", "import great_expectations", repeats=3).seconds
    identifying = measure(LOOPSIFT, "identify", export, repeats=3).seconds
    row("Importing Great Expectations", f"{importing:.1f} s", "", "")
    row(
        f"`identify`, {len(one_loop):,} samples",
        f"{identifying:.1f} s",
        f"{identifying / importing:.1f} times that",
        "1.5",
    )
    row("`--help`", f"{measure(LOOPSIFT, '--help', repeats=3).seconds:.2f} s", "", "")


def main() -> None:
    parts = ("week", "archive", "scaling", "small")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append", help="measure just this part")
    parser.add_argument("--plant", type=Path, help="a folder with extracts/*.csv and loops.csv, as the plant-week")
    arguments = parser.parse_args()
    chosen = arguments.only or parts
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ.pop("PREFECT_API_URL", None)
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ |= {"PREFECT_HOME": str(folder / "prefect"), "GX_ANALYTICS_ENABLED": "false"}
        write_plant(folder / "warm", 6, 1)
        run(folder / "warm", folder / "warm" / "work")  # compiles the kernels, once after each install
        row("Measure", "Taken", "Ratio", "At most")
        row(*["---"] * 4)
        if "week" in chosen:
            week(folder, arguments.plant)
        if "archive" in chosen:
            archive(folder)
        if "scaling" in chosen:
            scaling(folder)
        if "small" in chosen:
            small(folder)


if __name__ == "__main__":
    main()
