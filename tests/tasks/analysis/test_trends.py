from dataclasses import replace

import numpy as np

from tasks.analysis.trends import join, thin
from tests.tasks.reports import samples


def test_a_short_record_is_kept_whole():
    record = samples.record()
    trend = thin(record, samples.START + 100, samples.START + 200)
    assert not trend.thinned
    assert trend.time.tolist() == record.time[50:100].tolist()
    assert np.allclose(trend.pv, record.pv[50:100])


def test_single_spikes_survive_thinning_and_joining_in_their_order():
    record = samples.record()
    record.pv[[4000, 4001]] = 900, -50
    record.op[17] = 99
    middle = samples.START + 7200
    trend = join([thin(record, middle, None, 200), None, thin(record, None, middle, 200)], buckets=50)
    assert len(trend) <= 100
    assert (trend.pv.max(), trend.pv.min(), trend.op.max()) == (900, -50, 99)
    assert trend.pv.argmax() + 1 == trend.pv.argmin()
    assert abs(trend.time[trend.pv.argmax()] - record.time[4000]) < 14400 / 50
    assert (np.diff(trend.time) > 0).all()
    assert np.isfinite(trend.pv).all()


def test_gaps_stay_gaps():
    record = samples.record()
    record.pv[1000:2000] = np.nan
    trend = thin(replace(record, sp=None), buckets=100)
    assert np.isnan(trend.pv[(trend.time > record.time[1100]) & (trend.time < record.time[1900])]).all()
    assert np.isnan(trend.sp).all()
    assert np.isfinite(trend.op).all()
    apart = join([thin(record, None, samples.START + 600), thin(record, samples.START + 9000)])
    assert np.isnan(apart.op).sum() == 1


def test_no_data_gives_no_trend():
    assert join([None, thin(samples.record(), samples.END + 10)]) is None
