"""The published tables, as CSV and Parquet, so that nobody has to open the warehouse and so lock it.

Their columns are a promise to outside programs: add to them, and rename none.
"""

from __future__ import annotations

import codecs
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import get_args, get_type_hints

from data.warehouse.connection import Row, Warehouse
from ident.episodes.episode import Measurements
from ident.estimate import FitMeasurements


def _measured(taken: Sequence[str]) -> str:
    """A column for each measurement that the suites on episodes and fits may judge."""
    columns = []
    for name, hint in (get_type_hints(Measurements) | get_type_hints(FitMeasurements)).items():
        kinds = {hint, *get_args(hint)}
        kind = "BOOLEAN" if bool in kinds else "DOUBLE" if float in kinds else "BIGINT" if int in kinds else "VARCHAR"
        if name not in taken:
            columns.append(f"""try_cast(measurements ->> '{name}' AS {kind}) AS "{name}\"""")
    return ", ".join(columns)


_EPISODE_COLUMNS = (
    "loop", "kind", "start", '"end"', "size", "usable", "reasons", "messages", "method", "structure", "gain", "delay_s",
    "residence_time_s", "fit", "confidence", '"window" AS day_start', "run",
)  # fmt: skip
_LISTED = "SEMI JOIN conclusions USING (loop)"
RESULT_TABLES = {
    "episodes": f"""SELECT {", ".join(_EPISODE_COLUMNS)}, {_measured(_EPISODE_COLUMNS)}
        FROM episodes {_LISTED} WHERE NOT repeated ORDER BY loop, start""",
    "models": "SELECT replaced_by IS NULL AS current, * FROM models ORDER BY loop, run",
    "daily_figures": f"""SELECT figures.*, windows.reasons AS data_reasons, windows.run AS scanned_by, windows.sources
        FROM daily_figures AS figures JOIN windows USING (loop, start) {_LISTED} ORDER BY loop, start""",
    "sources": """SELECT source, name, run, loaded, bytes, sha256, options, samples, first, last, account,
        make_timestamp(written_ns // 1000) AS written, copy_of, misread FROM sources ORDER BY source""",
    "forgotten": """SELECT source, name, tag, if(year(forgotten.first) > 1, forgotten.first, NULL) AS start,
        if(year(forgotten.last) < 8000, forgotten.last, NULL) AS "end"
        FROM forgotten LEFT JOIN sources USING (source) LEFT JOIN tags USING (tag_id) ORDER BY ALL""",
    "tags": """SELECT tag, unit, description, sum(samples)::BIGINT AS samples, sum(bad)::BIGINT AS bad_samples,
        min(first) AS first, max(last) AS last FROM tags JOIN tag_days USING (tag_id) WHERE samples > 0
        GROUP BY ALL ORDER BY tag""",
}
RUN_TABLES = {
    "runs": "SELECT * FROM runs ORDER BY run",
    "failures": "SELECT * FROM failures ORDER BY run, kind, name",
}
# These depend on the fleet as a whole, and are made anew from the loops' summaries at each publication.
FLEET_TABLES = {
    "loops": """loop VARCHAR, area VARCHAR, description VARCHAR, unit VARCHAR, rank INTEGER, priority DOUBLE,
        action VARCHAR, reason VARCHAR, advice VARCHAR, data_start TIMESTAMP, data_end TIMESTAMP,
        usable_episodes INTEGER, rejected_episodes INTEGER, structure VARCHAR, gain DOUBLE, delay_s DOUBLE,
        residence_time_s DOUBLE, confidence VARCHAR, tuning_advice VARCHAR, failure VARCHAR, run INTEGER""",
    "tunings": """loop VARCHAR, settings VARCHAR, origin VARCHAR, kc DOUBLE, ti_s DOUBLE, td_s DOUBLE, tf_s DOUBLE,
        as_typed VARCHAR, ms DOUBLE, worst_ms DOUBLE, gain_margin DOUBLE, phase_margin_deg DOUBLE,
        delay_margin_s DOUBLE, load_iae DOUBLE, run INTEGER, advice VARCHAR, "order" INTEGER, error_change DOUBLE,
        travel_change DOUBLE""",
    "findings": """loop VARCHAR, code VARCHAR, severity DOUBLE, change VARCHAR, start TIMESTAMP, "end" TIMESTAMP,
        message VARCHAR, advice VARCHAR, run INTEGER""",
    "changes": """loop VARCHAR, event VARCHAR, time TIMESTAMP, origin VARCHAR, note VARCHAR, hours_before DOUBLE,
        hours_after DOUBLE, iae_before DOUBLE, iae_after DOUBLE, travel_before DOUBLE, travel_after DOUBLE,
        comparable BOOLEAN, error_change DOUBLE, travel_change DOUBLE, promised_error_change DOUBLE,
        promised_travel_change DOUBLE, message VARCHAR, run INTEGER""",
    "weeks": """area VARCHAR, start TIMESTAMP, loops INTEGER, service_factor DOUBLE, loops_with_faults INTEGER,
        faults_opened INTEGER, faults_closed INTEGER, run INTEGER""",
    "shared_oscillations": """oscillation INTEGER, period_s DOUBLE, start TIMESTAMP, "end" TIMESTAMP, loop VARCHAR,
        is_source BOOLEAN, evidence VARCHAR, run INTEGER""",
}


def write_stored(warehouse: Warehouse, tables: Mapping[str, str], folder: Path) -> None:
    for name, query in tables.items():
        _write(warehouse, query, folder / name)


def write_fleet_table(warehouse: Warehouse, name: str, rows: Iterable[Row], folder: Path) -> None:
    warehouse.execute(f"CREATE OR REPLACE TEMP TABLE fleet_{name} ({FLEET_TABLES[name]})")
    warehouse.insert(f"fleet_{name}", list(rows))
    _write(warehouse, f"SELECT * FROM fleet_{name}", folder / name)


def _write(warehouse: Warehouse, query: str, stem: Path) -> None:
    stem.parent.mkdir(parents=True, exist_ok=True)
    columns = [(f'"{name}"', kind) for name, kind, *_ in warehouse.rows(f"DESCRIBE {query}")]
    for form, spell in (("parquet", _for_parquet), ("csv", _for_csv)):
        listed = ", ".join(f"{spell(name, kind)} AS {name}" for name, kind in columns)
        warehouse.execute(f"COPY (SELECT {listed} FROM ({query})) TO ? (FORMAT {form})", f"{stem}.{form}")
    _mark_encoding(Path(f"{stem}.csv"))


def _mark_encoding(path: Path) -> None:
    """Without a byte-order mark, Excel takes text beyond ASCII for the local code page. Plain ASCII needs none."""
    with path.open("rb") as stream:
        if all(block.isascii() for block in iter(lambda: stream.read(1 << 20), b"")):
            return
        stream.seek(0)
        with (marked := path.with_suffix(".marked")).open("wb") as out:
            out.write(codecs.BOM_UTF8)
            shutil.copyfileobj(stream, out)
    marked.replace(path)


def _for_parquet(column: str, kind: str) -> str:
    return f"{column}::TIMESTAMPTZ" if kind == "TIMESTAMP" else column


def _for_csv(column: str, kind: str) -> str:
    if kind == "TIMESTAMP":
        return f"replace({column}::VARCHAR, ' ', 'T') || 'Z'"
    if kind.endswith("[]"):
        return f"to_json({column})::VARCHAR"
    # A spreadsheet would run text that starts like a formula. The apostrophe is its own mark for plain text.
    return rf"regexp_replace({column}, '^([=+@\t\r-])', '''\1')" if kind == "VARCHAR" else column
