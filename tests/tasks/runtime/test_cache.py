import pickle

import numpy as np
import pytest

from ident.signals.record import Samples
from tasks.reports.results_json import dumps
from tasks.runtime.cache import ANALYSIS_SOURCE, REPORT_SOURCE, pack, source_files, unpack


def test_results_come_back_as_they_were():
    samples = unpack(pack(Samples(np.arange(3.0), np.array([1, np.nan, 3]))))
    np.testing.assert_array_equal(samples.value, [1, np.nan, 3])


@pytest.mark.parametrize("thing", [print, np.load, Samples.__init__, pack])
def test_anything_that_could_run_code_is_refused(thing):
    with pytest.raises(pickle.UnpicklingError):
        unpack(pack(thing))


def test_json_has_null_for_numbers_that_are_not_finite():
    assert dumps({"a": (np.float64("inf"), float("nan"), np.int64(2), np.True_)}) == '{"a": [null, null, 2, true]}'


@pytest.mark.parametrize("pattern", [*ANALYSIS_SOURCE, *REPORT_SOURCE])
def test_each_pattern_of_the_source_digests_matches(pattern):
    assert source_files(pattern)
