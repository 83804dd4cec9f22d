"""Run the suites with Great Expectations, and turn the rows that fail into reasons."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

os.environ["GX_ANALYTICS_ENABLED"] = "false"  # read at import

import great_expectations as gx
import pandas as pd
from great_expectations.data_context.types.base import (
    DataContextConfig,
    InMemoryStoreBackendDefaults,
    ProgressBarsConfig,
)
from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

from expectations.suites import SUITES, SuiteError, describe, own_suite, read_suite
from ident.episodes.episode import Measurements
from ident.episodes.measure import DataQuality
from ident.estimate import FitMeasurements, Reason

Reasons = tuple[Reason, ...]  # against one row; none if it is usable


class Gate:
    """Each call is one validation of one frame, so pass many rows at once. Use a gate from one thread only.

    A file in `overrides` takes the place of the suite of the same name.
    """

    def __init__(self, overrides: Path | None = None) -> None:
        self._overrides = overrides
        self._checks = describe(overrides)
        context = gx.get_context(
            project_config=DataContextConfig(
                store_backend_defaults=InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
                progress_bars=ProgressBarsConfig(globally=False),
                analytics_enabled=False,
            ),
            mode="ephemeral",
        )
        asset = context.data_sources.add_pandas("measurements").add_dataframe_asset("rows")
        self._batches = asset.add_batch_definition_whole_dataframe("all")
        self._suites = {name: self._suite(name) for name in SUITES}
        self._warned: Counter[str] = Counter()

    @property
    def counts_shares(self) -> bool:
        """Whether some expectation has `mostly`, so that a row's verdict depends on the rows passed with it."""
        return any(getattr(each, "mostly", 1) < 1 for suite in self._suites.values() for each in suite.expectations)

    def warnings(self) -> list[str]:
        """On the rows that failed an expectation of a severity below critical, and so were let through."""
        return [f"The check {code} failed {count:,} time(s), and only warns." for code, count in self._warned.items()]

    def judge_data(self, windows: Sequence[DataQuality]) -> list[Reasons]:
        return self._judge("loop_data", windows)

    def judge_episodes(self, episodes: Sequence[Measurements]) -> list[Reasons]:
        return self._judge("episodes", episodes)

    def judge_fits(self, fits: Sequence[FitMeasurements]) -> list[Reasons]:
        return self._judge("fits", fits)

    def _suite(self, name: str) -> gx.ExpectationSuite:
        suite = gx.ExpectationSuite(name)
        for position, expectation in enumerate(read_suite(name, self._overrides)):
            try:
                configuration = ExpectationConfiguration(
                    type=expectation["type"],
                    kwargs=expectation["kwargs"],
                    meta={"position": position},
                    severity=expectation.get("severity") or expectation["kwargs"].get("severity", "critical"),
                )
                suite.expectations.append(configuration.to_domain_obj())
            except Exception as error:  # Great Expectations has no one class for a faulty configuration
                raise self._fault(name, position, str(error)) from error
        return suite

    def _fault(self, name: str, position: int, cause: str) -> SuiteError:
        return SuiteError(
            f"{own_suite(name, self._overrides) or name}: expectation {position + 1} cannot be run: "
            f"{' '.join(cause.split())}. Use an expectation on each row's value, such as "
            "expect_column_values_to_be_between."
        )

    def _judge(self, name: str, rows: Sequence[Any]) -> list[Reasons]:
        if not rows:
            return []
        frame = pd.DataFrame({f.name: _column([getattr(row, f.name) for row in rows]) for f in fields(SUITES[name])})
        batch = self._batches.get_batch({"dataframe": frame})
        outcome = batch.validate(self._suites[name], result_format={"result_format": "COMPLETE"})
        checks = [check for check in self._checks if check.suite == name]
        reasons: list[list[Reason]] = [[] for _ in rows]
        for position, result in sorted((r.expectation_config.meta["position"], r) for r in outcome.results):  # type: ignore[union-attr]
            # A broken expectation fails without raising, and names no rows.
            if not result.success and not result.result.get("unexpected_index_list"):
                raise self._fault(name, position, "it fails without naming any rows")
            check, arguments = checks[position], result.expectation_config.kwargs  # type: ignore[union-attr]
            failed = [] if result.success else result.result["unexpected_index_list"]
            if failed and self._suites[name].expectations[position].severity != "critical":
                self._warned[check.code] += len(failed)
                continue
            for index in failed:
                value = frame.at[index, check.column]
                measured = value if isinstance(value, str) else None if pd.isna(value) else float(value)  # type: ignore[arg-type]
                most = arguments.get("max_value")
                limit = most if isinstance(measured, float) and most is not None and measured >= most else check.limit
                message = check.message.format(measured=float("nan") if measured is None else measured, limit=limit)
                reasons[index].append(Reason(check.code, message, measured, limit))
        return [tuple(found) for found in reasons]


def _column(values: list[Any]) -> pd.Series:
    """Numbers as floats with None as NaN, which expectations skip; words as plain text."""
    if isinstance(values[0], str):
        return pd.Series([str(value) for value in values], dtype=object)
    return pd.Series(values, dtype=float)
