from ident.analysis import WindowSurvey
from ident.episodes.measure import measure_data
from ident.health.results import Assessment, DailyMetrics
from tasks.analysis.loop import RECENT_DAYS, recent_windows
from tasks.analysis.results import DataVerdict, WindowResult


def days(*automatic_shares):
    def day(number, share):
        figures = DailyMetrics(number, number + 1, 1.0, 1.0, automatic_share=share)
        return WindowResult(DataVerdict(number, number + 1, measure_data(None)), WindowSurvey(Assessment(figures)))

    return [day(number, share) for number, share in enumerate(automatic_shares)]


def test_a_loop_in_automatic_keeps_only_its_latest_days():
    windows = days(*[1.0] * 300)
    assert recent_windows(windows) == windows[-RECENT_DAYS:]


def test_months_in_manual_or_without_data_push_no_day_in_automatic_out():
    windows = days(*[1.0] * 100, *[0.0, None] * 100)
    assert recent_windows(windows) == windows[100 - RECENT_DAYS : 100] + windows[-RECENT_DAYS:]
