from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from data.errors import InputError
from data.readers.timestamps.parse import parse_stamp
from tests.data.readers.record import EXPECTED, OP, PV, ROWS, TIMES, WIDE, seconds, series, table

BERLIN = ZoneInfo("Europe/Berlin")
AUTUMN, SPRING = datetime(2025, 10, 26, 1, tzinfo=UTC), datetime(2025, 3, 30, 1, tzinfo=UTC)


def timed(spell, header="Time", rows=ROWS):
    text = spell if callable(spell) else lambda t: format(t, spell)
    return table(f"{header};TIC7.PV;TIC7.OP", lambda t, pv, op, i: f"{text(t)};{pv};{op}", rows)


def at(times):
    return [(t, 50.5 + i, 30.5) for i, t in enumerate(times)]


@pytest.mark.parametrize(
    "text",
    [
        "2025-06-24T14:59:20",
        "2025/6/24 14:59:20.0000000",
        "24-JUN-25 14:59:20.0",
        "Jun 24, 2025, 2:59:20 PM",
        "Tuesday, June 24th, 2025 at 2:59:20 p.m.",
        "Tue Jun 24 14:59:20 2025",
        "Tue, 24 Jun 2025 14:59:20 GMT",
        "24. Juni 2025 14:59:20",
        "24 juin 2025 14:59:20",
        "24JUN2025:14:59:20",
        "20250624T145920Z",
        "20250624 14:59:20",
        "2025-06-24-14.59.20.000",
        "2025-06-24_14-59-20",
        "2025年6月24日 14:59:20",
        "2025/6/24 下午 2:59:20",
        "2025. 6. 24. 14:59:20",
        "14:59:20 24.06.2025",
        "24.06.2025 14.59.20",
        "24/06/2025 14:59:20:000",
        "2025-06-24 00:00:00 14:59:20",
        "2025-06-24 1899-12-30 14:59:20",
        "Tue 24/06/2025 14:59:20",
        "2025-Jun-24 14:59:20",
        "24-JUN-25 02.59.20.000000 PM",
        "Tue Jun 24 14:59:20 UTC 2025",
        "2025-06-24 14:59:20 +0000 UTC",
    ],
)
def test_spellings(text):
    stamp = parse_stamp(text)
    assert stamp.date.days("dmy") * 86400 + stamp.micros / 1e6 == seconds(TIMES[0])


@pytest.mark.parametrize(
    "text", ["FIC101.PV", "10-FIC-101", "1.234.567", "2025-06-24 25:00:00", "Unit 12 2025", "10.1.2.3"]
)
def test_what_is_no_stamp(text):
    assert parse_stamp(text) is None


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("Time", "%m/%d/%y %I:%M:%S %p"),
        ("Time", "%d %B %Y %H:%M:%S"),
        ("Time", "%Y%m%d%H%M%S"),
        ("Date;Time", "%d.%m.%Y;%H:%M:%S"),
        ("Time;Date", "%I:%M:%S %p;%m/%d/%Y"),
        ("Date;Time", "%Y%m%d;%H%M%S"),
        ("Timestamp", "%Y-%m-%d;%H:%M:%S"),
        ("Year;Month;Day;Hour;Minute;Second", "%Y;%m;%d;%H;%M;%S"),
        ("Date;Time", lambda t: f"45832;{seconds(t) % 86400 / 86400:.9f}"),
        ("Time", lambda t: f"{seconds(t) / 86400 + 25569:.5f}"),
        ("Time", lambda t: f"{seconds(t):.0f}"),
        ("When", lambda t: f"{seconds(t) * 1000:.0f}"),
        ("Time", lambda t: f"{seconds(t):.0f}000000000"),
        ("Time", lambda t: f"{seconds(t):.0f}:0"),
        ("Time", lambda t: f"{seconds(t) + 11644473600:.0f}0000000"),
        (
            "Time",
            lambda t: (
                t.replace(tzinfo=UTC).astimezone(BERLIN if t.second % 2 else ZoneInfo("Asia/Kolkata")).isoformat()
            ),
        ),
        ("Time", lambda t: f"{t}Z" if t.second % 20 else f"{t + timedelta(hours=2)}.000+0200"),
        ("Time", lambda t: f"{t - timedelta(hours=4):%m/%d/%Y %H:%M:%S} EDT"),
        ("Time (UTC+02:00)", lambda t: t + timedelta(hours=2)),
        ("Time zone: Europe/Berlin\nTime", lambda t: t + timedelta(hours=2)),
    ],
)
def test_time_columns(read, header, spell):
    assert read(timed(spell, header)) == EXPECTED


@pytest.mark.parametrize("spell", ["%Y-%m-%d;%H:%M:%S;250", "%d %B %Y;%H:%M:%S;250"])
def test_a_column_of_milliseconds(read, spell):
    assert read(timed(spell, "Date;Time;Millitm"))["TIC7.PV"] == series(PV, [seconds(t) + 0.25 for t in TIMES])


def test_the_zone_applies_only_to_stamps_without_one(read):
    mixed = timed(lambda t: f"{t}Z" if t.second % 20 else t + timedelta(hours=2))
    assert read(mixed, timezone="Europe/Berlin") == EXPECTED
    assert read(timed("%F %T", "Time UTC"), timezone="Europe/Berlin") == EXPECTED
    read(WIDE)
    assert "taken as UTC" in read.notes


def test_an_abbreviation_of_several_zones_needs_the_option(read):
    content = timed(lambda t: f"{t + timedelta(hours=8)} CST")
    with pytest.raises(InputError, match=r"CST.*--timezone"):
        read(content)
    assert read(content, timezone="Asia/Shanghai") == EXPECTED


@pytest.mark.parametrize(
    ("header", "cell", "options"),
    [
        ("Time", lambda i: 30 * i, {}),
        ("Time [min]", lambda i: i / 2, {}),
        ("Time\nmin", lambda i: i / 2, {}),
        ("time_ms", lambda i: 30_000 * i, {}),
        ("Clock,Elapsed (s)", lambda i: f"2025-06-24,{30 * i}", {}),
        ("Minutes", lambda i: i / 2, {}),
        ("Elapsed time / min", lambda i: i / 2, {}),
        ("x", lambda i: i / 2, {"time": "x", "time_unit": "min"}),
        ("Sample", lambda i: i, {"sample_period": 30}),
        ("Time", lambda i: timedelta(seconds=30 * i), {}),
        ("Time (mm:ss)", lambda i: f"{i // 2:02}:{30 * (i % 2):02}", {}),
    ],
)
def test_elapsed_time(read, header, cell, options):
    names, _, unit = header.partition("\n")
    content = table(
        f"{names},PV,OP" + (f"\n{unit},degC,%" if unit else ""), lambda t, pv, op, i: f"{cell(i)},{pv},{op}"
    )
    assert read(content, **options)["PV"] == series(PV, range(0, 720, 30))
    assert read.reading.elapsed


def test_a_loggers_milliseconds_are_not_taken_for_a_date(read):
    samples = read(table("millis,PV,OP", lambda t, pv, op, i: f"{10**9 + 500 * i},{pv},{op}"))
    assert samples["PV"][1][0] == 1e6 + 0.5


def test_a_lost_row_keeps_its_place_in_a_table_without_times(read):
    content = table("PV,OP", lambda t, pv, op, i: f"{pv},{op}" + (",1" if i == 3 else ""))
    assert read(content, sample_period=2)["PV"] == [s for s in series(PV, range(0, 48, 2)) if s[0] != 6]


def test_clock_readings_run_on_past_midnight(read):
    times = [datetime(1970, 1, 1, 23, 59) + timedelta(seconds=5 * i) for i in range(24)]
    assert [t for t, _ in read(timed("%H:%M:%S", rows=at(times)))["TIC7.PV"]] == list(map(seconds, times))


class TestDateOrder:
    APRIL = tuple(datetime(2025, 4, 3, 9) + timedelta(seconds=5 * i) for i in range(12))

    def test_one_open_date_needs_the_option(self, read):
        content = timed("%d/%m/%Y %T", rows=at(self.APRIL))
        with pytest.raises(InputError, match=r"3 April 2025.*4 March 2025.*--date-order"):
            read(content)
        assert read(content, date_order="dmy")["TIC7.PV"][0][0] == seconds(self.APRIL[0])

    @pytest.mark.parametrize(("header", "spell"), [("Time (dd/mm/yyyy)", "%d/%m/%Y %T"), ("Time", "%d.%m.%Y %T")])
    def test_the_header_or_custom_settles_it(self, read, header, spell):
        assert read(timed(spell, header, at(self.APRIL)))["TIC7.PV"][0][0] == seconds(self.APRIL[0])

    @pytest.mark.parametrize("spell", ["%d/%m/%Y %T", "%m/%d/%Y %T", "%y-%m-%d %T"])
    def test_days_that_follow_one_another_settle_it(self, read, spell):
        times = [datetime(2025, 10, 1) + timedelta(hours=5 * i) for i in range(20)]
        assert [t for t, _ in read(timed(spell, rows=at(times)))["TIC7.PV"]] == list(map(seconds, times))

    def test_one_late_row_settles_it(self, read):
        times = [datetime(2025, 4, 12, 22) + timedelta(seconds=5 * i) for i in range(1442)]
        assert read(timed("%m/%d/%Y %T", rows=at(times)))["TIC7.PV"][0][0] == seconds(times[0])

    def test_an_option_that_the_data_contradict(self, read):
        with pytest.raises(InputError, match="--date-order dmy"):
            read(timed("%d/%m/%Y %T"), date_order="mdy")


def around(change, before=80, after=80, step=4):
    return [change + timedelta(minutes=m) for m in range(-before, after, step)]


def local(t):
    return f"{t.astimezone(BERLIN):%F %T}"


def long_rows(times, tags=("A.PV", "B.PV")):
    return [f"{tag},{local(t)},{i}.5" for tag in tags for i, t in enumerate(times)]


class TestClockChanges:
    @pytest.mark.parametrize("change", [AUTUMN, SPRING])
    @pytest.mark.parametrize("direction", [1, -1])
    def test_they_need_the_zone_and_then_lose_nothing(self, read, change, direction):
        rows = at(around(change))
        content = timed(local, rows=rows[::direction])
        with pytest.raises(InputError, match=r"clock goes.*--timezone"):
            read(content)
        assert read(content, timezone="Europe/Berlin")["TIC7.PV"] == [(t.timestamp(), pv) for t, pv, _ in rows]

    def test_tag_after_tag_within_the_repeated_hour(self, read):
        times = around(AUTUMN, 16, 24, 1)
        samples = read("\n".join(["tag,time,value", *long_rows(times), ""]), timezone="Europe/Berlin")
        assert samples["A.PV"] == samples["B.PV"] == [(t.timestamp(), i + 0.5) for i, t in enumerate(times)]

    @pytest.mark.parametrize(("before", "after"), [(16, 24), (80, 80)])
    def test_a_rare_sample_is_placed_by_the_export_or_else_is_bad(self, read, before, after):
        step = AUTUMN + timedelta(minutes=10)
        lines = ["tag,time,value", *long_rows(around(AUTUMN, before, after), ["A.PV"]), f"A.OP,{local(step)},7.5", ""]
        samples = read("\n".join(lines), timezone="Europe/Berlin")
        assert samples["A.OP"] == ([(step.timestamp(), 7.5)] if before == 16 else [(step.timestamp() - 3600, None)])

    def test_rows_sorted_by_the_clock_cannot_be_parted(self, read):
        content = "\n".join(["tag,time,value", *sorted(long_rows(around(AUTUMN), ["A.PV"])), ""])
        with pytest.raises(InputError, match="--timezone"):
            read(content)
        assert sum(v is None for _, v in read(content, timezone="Europe/Berlin")["A.PV"]) == 30
        assert "occurs twice" in read.notes

    def test_a_stretch_pasted_twice_is_no_clock_change(self, read):
        rows = at(around(AUTUMN + timedelta(hours=2)))
        assert len(read(timed("%F %T", rows=rows[:20] + rows[5:]))["TIC7.PV"]) == 55

    def test_the_wrong_zone_is_refused(self, read):
        with pytest.raises(InputError, match="does not in America/Chicago"):
            read(timed(local, rows=at(around(AUTUMN))), timezone="America/Chicago")
        with pytest.raises(InputError, match="skips in Europe/Berlin"):
            read(timed("%F %T", rows=at(around(SPRING + timedelta(hours=1)))), timezone="Europe/Berlin")


@pytest.mark.parametrize("direction", [1, -1])
def test_two_values_on_one_stamp_keep_their_order(read, direction):
    rows = [*ROWS[:8], (TIMES[8], PV[8], OP[7]), *ROWS[8:]]
    assert [v for t, v in read(timed("%F %T", rows=rows[::direction]))["TIC7.OP"] if t == seconds(TIMES[8])] == [
        30.5,
        36.5,
    ]


def test_stamps_without_seconds_need_the_period(read):
    content = timed("%F %H:%M")
    with pytest.raises(InputError, match="seconds are missing"):
        read(content)
    assert read(content, sample_period=5) == EXPECTED


def test_scans_within_one_second_are_spaced_evenly(read):
    times = [datetime(2025, 6, 24) + timedelta(seconds=i / 4) for i in range(24)]
    assert [t for t, _ in read(timed("%F %T", rows=at(times)))["TIC7.PV"]] == list(map(seconds, times))


@pytest.mark.parametrize(
    "stray", ["1970-01-01 00:00:00", "2000-01-01 00:00:07", "9999-12-31 23:59:59", "0001-01-01 00:00:00"]
)
def test_a_stray_stamp_is_set_aside(read, stray):
    assert read(WIDE + f"{stray},0.5,0.5\n") == EXPECTED
    assert read.reading.rows_set_aside == 2


def _hours(steps):
    return [datetime(2025, 6, 24) + timedelta(seconds=int(second)) for second in np.cumsum(steps)]


@pytest.mark.parametrize(("days", "place"), [(5, 20), (-30, 20), (300, 400), (59, 0)])
def test_a_row_with_a_wrong_date_is_set_aside_with_a_note(read, days, place):
    times = _hours([30] * 400)
    rows = [*times[:place], times[7] + timedelta(days), *times[place:]]
    assert read("time,A.PV\n" + "".join(f"{t},1.5\n" for t in rows)) == {"A.PV": series([1.5] * 400, times)}
    assert str(times[7] + timedelta(days)) in read.notes


def test_a_tag_stored_on_change_may_fall_silent_for_days_but_not_break_its_order(read):
    times = _hours(np.random.default_rng(0).integers(5, 90, 400))
    late = times[-1] + timedelta(5)
    assert len(read("time,A.OP\n" + "".join(f"{t},1.5\n" for t in [*times, late]))["A.OP"]) == 401
    assert len(read("time,A.OP\n" + "".join(f"{t},1.5\n" for t in [*times[:9], late, *times[9:]]))["A.OP"]) == 400


def test_an_old_last_change_of_a_slow_tag_is_kept(read):
    lines = ["tag,time,value", "A.SP,2022-01-05 08:00:00,5.5", *(f"A.PV,{t},{pv}" for t, pv, _ in ROWS), ""]
    assert read("\n".join(lines))["A.SP"] == series([5.5], [datetime(2022, 1, 5, 8)])


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("TimeMin", "{:g}"),
        ("ElapsedMinutes", "{:g}"),
        ("X (min)", "{:g}"),
        ("Time (elapsed min)", "{:g}"),
        ("Time (60 s)", "{:g}"),
        ("Time unit: minutes\nTime", "{:g}"),
        ("Time", "{:g} min"),
    ],
)
def test_the_unit_of_elapsed_time_is_found_wherever_it_stands(read, header, spell):
    content = table(f"{header},TIC7.PV,TIC7.OP", lambda t, pv, op, i: f"{spell.format(i / 2)},{pv},{op}")
    assert read(content)["TIC7.PV"] == series(PV, range(0, 720, 30))


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("All times are in UTC+02:00\nTime;", ""),
        ("Heater, time zone: Europe/Berlin\nTime;", ""),
        ("Time (CET);", ""),
        ("Time;Time zone;", "Europe/Berlin;"),
    ],
)
def test_the_zone_is_found_wherever_it_stands(read, header, cell):
    content = table(f"{header}TIC7.PV;TIC7.OP", lambda t, pv, op, i: f"{t + timedelta(hours=2)};{cell}{pv};{op}")
    assert read(content) == EXPECTED


def test_a_stated_zone_that_is_not_understood_draws_a_note(read):
    read("Time zone: W. Europe Standard Time\n" + WIDE)
    assert "'W. Europe Standard Time'" in read.notes


def test_data_wholly_within_the_repeated_hour_draw_a_note(read):
    read(timed("%F %T", rows=at(datetime(2025, 10, 26, 2, minute) for minute in range(20))), timezone="Europe/Berlin")
    assert "first pass" in read.notes


def test_a_twelve_hour_clock_without_its_halves_is_refused(read):
    with pytest.raises(InputError, match="12-hour"):
        read(timed("%F %I:%M:%S", rows=at(t - timedelta(hours=2) for t in TIMES)))


def test_two_records_over_the_same_times_are_refused(read):
    with pytest.raises(InputError, match=r"TIC7\.PV runs twice.*0 s"):
        read(table("Time (s),TIC7.PV,TIC7.OP", lambda t, pv, op, i: f"{i % 12},{pv},{op}"))


def test_an_overlap_that_is_rounded_differently_is_read(read):
    rounded = [(t, round(pv, 1), op) for t, pv, op in ROWS]
    assert read(timed("%F %T", rows=ROWS + rounded))["TIC7.PV"][0] == (seconds(TIMES[0]), PV[0])
