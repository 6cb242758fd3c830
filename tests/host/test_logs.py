"""Logs as people have them: read as their maker meant, or refused with the line that settles it."""

import tomllib
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

import freshmote
from freshmote._logs.log import read_log
from support.command import cli, rows_of
from support.shared import shared_file

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")
NAN = np.nan
VALUES = [18.25, 18.5, 19.0, 18.75]
START = datetime(2031, 3, 14, 11, 58, 5)
MOMENTS = [START + timedelta(minutes=k) for k in range(4)]


def walkers(*nodes, period=60, **log):
    """A random walk for each node, given as its name or its table."""
    nodes = [{"name": node} if isinstance(node, str) else node for node in nodes or ["bench"]]
    plant = {"time": "discrete", "A": np.eye(len(nodes)), "range": 2000, "noise": 0.3}
    tables = [{"C": row, "noise": 0.1, **n} for n, row in zip(nodes, plant["A"], strict=True)]
    return freshmote.Scenario({"period": period, "plant": plant, "node": tables, "log": log})


def read(folder, text, scenario=None):
    (folder / "log.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    model = (scenario or walkers())._model
    return read_log(folder / "log.csv", model.channels, model.log, model.period)


def log_of(stamp, header="time,bench\n", row="{},{}\n"):
    stamps = [m.strftime(stamp) if isinstance(stamp, str) else stamp(m) for m in MOMENTS]
    return header + "".join(row.format(*pair) for pair in zip(stamps, VALUES, strict=True))


def unix(moment):
    return (moment - datetime(1970, 1, 1)).total_seconds()


ISO = "%Y-%m-%d %H:%M:%S"
PLAIN = log_of(ISO)
DATED = {
    "iso": PLAIN,
    "iso with an offset": log_of("%Y-%m-%dT%H:%M:%S.000+05:30"),
    "compact iso": log_of("%Y%m%dT%H%M%SZ"),
    "a named zone": log_of(ISO + " CET"),
    "day first": log_of("%d/%m/%Y %H:%M:%S"),
    "month first, 12 hours": log_of("%m/%d/%y %I:%M:%S %p"),
    "a month's name": log_of("%d %b %Y %H:%M:%S"),
    "a month's name between spaces": log_of("%d %B %Y %I:%M:%S %p", "time bench\n", "{} {}\n"),
    "an american month": log_of('"%b %d, %Y, %I:%M:%S %p"'),
    "ctime": log_of("%a %b %d %H:%M:%S %Y"),
    "seconds": log_of(unix),
    "milliseconds": log_of(lambda m: int(unix(m) * 1e3)),
    "microseconds": log_of(lambda m: int(unix(m) * 1e6)),
    "excel": log_of(lambda m: f"{unix(m) / 86400 + 25569:.10f}"),
    "date and time apart": log_of("%d.%m.%Y;%H:%M:%S", "Datum;Zeit;T\n").replace(",", ";"),
    "no header": log_of(ISO, ""),
    "a title and no header": log_of(ISO, "Cellar\n"),
    "titles and units": log_of(ISO, "Logger,7\nStarted,2031-03-14\n\ntime,bench\nUTC,°C\n"),
    "a header in a remark": log_of(unix, "# made by a script\n# time bench\n", "{} {}\n"),
    "row names": log_of(ISO, '"time","bench"\n', '"1","{}",{}\n'),
    "an unnamed last column": log_of(ISO, row="{},{},ok\n"),
    "units in cells": log_of(ISO, row="{},{} °C\n"),
    "labels in cells": log_of(ISO, "", "{} T={}\n"),
    "decimal commas": log_of(ISO, "time;bench\n", "{};{}\n").replace(".", ","),
    "rows in reverse": "time,bench\n" + "".join(PLAIN.splitlines(True)[:0:-1]),
    "two logs joined": PLAIN + PLAIN,
    "events": PLAIN.replace("18.5\n", "18.5\n-- reboot --\n2031-03-14 11:59:30,Battery low\n"),
    "a stray from before": PLAIN + "1970-01-01 00:00:07,3\n",
    "a stray from the future": PLAIN + "2165-01-01 00:00:07,3\n",
    "a stamp that is no date": PLAIN + "2165-165-165 165:165:85,3\n",
    "cut in the time": PLAIN + "2031-03-14 12:0",
    "cut in the value": PLAIN + "2031-03-14 12:02:05,1",
    "cut and padded": PLAIN + "2031-03-14 12:02:05,18.\0\0\0\0",
    "no last line ending": PLAIN.rstrip(),
    "utf-16": PLAIN.encode("utf-16"),
}


@pytest.mark.parametrize("name", DATED)
def test_a_log_reads_as_the_plain_one(here, name):
    log = read(here, DATED[name])
    assert log.readings[:, 0].tolist() == VALUES
    assert log.start.replace(tzinfo=None) == START


@pytest.mark.parametrize(
    "text",
    [
        log_of(lambda m: (m - START).seconds),
        log_of(lambda m: (m - START).seconds * 1000 + 17),
        log_of(lambda m: (m - START).seconds + 45_000),  # as a date, this is in 2023
        log_of(lambda m: (m - START).seconds // 60, "Time (min),bench\n"),
        log_of(lambda m: f"{m + timedelta(hours=12):%H:%M:%S}", "", "{} -> {}\n"),
    ],
)
def test_times_with_no_date_are_read_in_the_unit_that_fits(here, text):
    log = read(here, text)
    assert (log.readings[:, 0].tolist(), log.start) == (VALUES, None)


@pytest.mark.parametrize(
    ("dates", "start"),
    [("01/03 02/03", datetime(2031, 3, 1)), ("03/01 03/02", datetime(2031, 3, 1))],
)
def test_the_whole_file_decides_which_field_is_the_day(here, dates, start):
    eve, day = dates.split()
    text = f"{eve}/2031 23:58,1\n{eve}/2031 23:59,2\n{day}/2031 00:00,3\n"
    log = read(here, text)
    assert (log.readings.ravel().tolist(), log.start.date()) == ([1, 2, 3], start.date())


def test_offsets_and_zones_carry_a_log_over_the_change_of_clocks(here):
    for summer, winter in (("+02:00", "+01:00"), (" CEST", " CET")):
        text = f"2031-10-26 02:59:00{summer},1\n2031-10-26 02:00:00{winter},2\n"
        assert read(here, text).readings.ravel().tolist() == [1, 2]


TWO_MOTES = "".join(f"{60 * k},{mote},{k + mote}.5\n" for k in range(6) for mote in (1, 2))
SESSION = "".join(f"{60_000 * k},{{}}{k}\n" for k in range(8))
REFUSED = {
    "an unclear date": (log_of("03/04/2031 %H:%M:%S"), 'log.time_format = "day-first"'),
    "dates both ways": ("13/01/2031 10:00,1\n01/14/2031 10:00,2\n", "both day-first and"),
    "an unclear unit": ("time,bench\n0,1\n5000,2\n10000,3\n", 'log.time_format = "ms"'),
    "two columns of dates": (log_of(f"{ISO},{ISO}", "sent,got,bench\n"), 'log.time = "sent"'),
    "two columns of values": (log_of(ISO, "time,a,b\n", "{},{},1\n"), 'columns = "a"'),
    "thousands or decimals": ('time,bench\n0,"998"\n60,"1,013"\n', "log.decimal"),
    "bare decimal commas": (PLAIN.replace(".", ","), "3 cells but the header has 2"),
    "two units": ("time,bench\n0,900 W\n60,1.2 kW\n", "another unit"),
    "a bound": ("time,bench\n0,1\n60,<0.1\n", 'log.missing = ["<0.1"]'),
    "two motes as one": ("time,box,bench\n" + TWO_MOTES, 'log.node = "box"'),
    "a clock that restarts": ("ms,bench\n" + (SESSION * 2).format(*[1] * 8, *[2] * 8), "line 10"),
    "columns that change": ("time,a,bench\n0,1,2\ntime,bench,a\n60,2,1\n", "another header"),
    "nothing": ("time,bench\n", "no rows"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_unclear_is_refused(here, name):
    text, words = REFUSED[name]
    with pytest.raises(freshmote.InputError, match=r"log\.csv") as caught:
        read(here, text)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("text", "keys", "values"),
    [
        (REFUSED["an unclear date"][0], {"time_format": "day-first"}, VALUES),
        (REFUSED["thousands or decimals"][0], {"decimal": "."}, [998, 1013]),
        (
            log_of("day %j of %Y at %Hh%M", row="{},{}\n"),
            {"time_format": "day %j of %Y at %Hh%M"},
            VALUES,
        ),
        (
            "time,bench\n0,1\n60,-200.0\n120,<0.1\n180,4\n",
            {"missing": [-200, "<0.1"]},
            [1, NAN, NAN, 4],
        ),
        ("time,bench\n0,1\n120,unavailable\n240,4\n", {"hold": True}, [1, 1, NAN, NAN, 4]),
        ("time,bench\n0,1\n60,2\n60,3\n", {}, [1, 3]),
        ("n,bench\n7,1\n9,2\n", {"round": "n"}, [1, NAN, 2]),
    ],
)
def test_keys_settle_it(here, text, keys, values):
    assert read(here, text, walkers(**keys)).readings[:, 0] == pytest.approx(values, nan_ok=True)


def test_one_node_takes_two_fields_of_a_long_log(here):
    node = {"name": "box", "C": np.eye(2), "columns": ["rh", "t"]}
    plant = {"time": "discrete", "A": np.eye(2), "range": 99}
    scenario = freshmote.Scenario({"period": 60, "plant": plant, "node": [node]})
    text = "time,who,what,value\n0,box,t,20\n0,box,rh,50\n0,other,t,9\n60,box,rh,51\n"
    assert read(here, text, scenario).readings == pytest.approx(
        np.array([[50, 20], [51, NAN]]), nan_ok=True
    )


def test_a_workbook_reads_as_its_text(here):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("data")
    for row in [
        ["Cellar"],
        ["date", "time", "bench"],
        *([m.date(), m.time(), 1.013] for m in MOMENTS),
    ]:
        sheet.append(row)
    book.save(here / "log.xlsx")
    result = freshmote.run(walkers(), readings=here / "log.xlsx")
    assert result.readings[:, 0].tolist() == [1.013] * 4
    assert result.summary["log"]["start"] == "2031-03-14 11:58:05"


def test_a_replay_says_what_it_understood(here):
    (here / "s.toml").write_text(
        'period = 60\n[plant]\ntime = "discrete"\nA = [[1]]\nrange = 30\nnoise = 0.3\n'
        '[[node]]\nname = "cellar"\nC = [1]\ncolumns = "bench"\n'
    )
    text = log_of(ISO + "+01:00").replace("18.5", "NAN") + "2000-01-01 00:00:01+01:00,3\n2031-03"
    (here / "log.csv").write_text(text)
    outcome = cli("run", "s.toml", "--readings", "log.csv", "--out", "out")
    said = " ".join(outcome.out.split())
    for words in (
        'timed by column "time", as dates like',
        "2031-03-14 11:58:05+01:00 to 2031-03-14 12:01:05+01:00",
        'cellar.1 is column "bench": 3 readings used; dropped 1 missing (line 3)',
    ):
        assert words in said
    assert "1 cut short (line 7), 1 stamped far from the rest (line 6)" in outcome.err
    assert rows_of(here / "out/times.csv")[::4] == [
        ["round", "time"],
        ["3", "2031-03-14T12:01:05+01:00"],
    ]
    assert cli("run", "s.toml", "--readings", "out/readings.csv", "--out", "again").status == 0
    assert rows_of(here / "again/readings.csv") == rows_of(here / "out/readings.csv")


CASES = {
    "wide-time-column": ({}, ["field1", "field2"]),
    "toa5-unit-rows": ({}, ["Soil_Avg"]),
    "hobo-month-first": ({}, ["Temp"]),
    "date-and-time-apart": ({"time": ["Date", "Time"], "missing": [-200]}, []),
    "r-row-names": ({}, ["Warmth"]),
    "arduino-units-in-cells": ({"time": [1, 2]}, [3, 4]),
    "no-header": ({"time": 1, "node": 2, "value": 4}, []),
    "millisecond-stamps": ({}, []),
    "excel-serial-dates": ({}, []),
    "ha-unavailable": ({}, []),
    "ha-short-rows": ({}, []),
    "influx-field-column": ({"field": "_field"}, ["humidity"]),
    "clock-not-set": ({}, []),
    "cut-last-line": ({}, []),
}


@pytest.mark.parametrize("name", CASES)
def test_each_reported_case_gives_its_readings(name):
    folder, (keys, columns) = shared_file(f"cases/logs/{name}"), CASES[name]
    settings = tomllib.loads((folder / "scenario.toml").read_text()) | {"log": keys}
    for node, column in zip(settings["node"], columns, strict=False):
        node["columns"] = column
    (log,) = (
        path for path in folder.iterdir() if path.stem not in ("scenario", "expected_readings")
    )
    readings = freshmote.run(freshmote.Scenario(settings), readings=log).readings
    expected = np.genfromtxt(folder / "expected_readings.csv", delimiter=",", skip_header=1)
    rounds = np.flatnonzero(~np.isnan(readings).all(axis=1))
    assert np.array_equal(np.column_stack([rounds, readings[rounds]]), expected, equal_nan=True)


@pytest.mark.parametrize(
    ("file", "period", "columns"),
    [
        ("tclab/tclab_mimo_1s.csv", 1, {"Temperature 1": 3, "Temperature 2 (degC)": 4}),
        ("tclab/tclab_mimo_3s.csv", 3, {"Temperature 1": 3, "Temperature 2": 4}),
        ("tclab/tclab_sine.csv", 1, {"T1": 1, "T2": 2}),
        ("building/darkgreybox_building.csv", 3600, {"Ti": 2, "Ta": 3}),
    ],
)
def test_published_wide_logs_replay(file, period, columns):
    path = shared_file(f"data/logs/{file}")
    scenario = walkers(
        *({"name": f"n{at}", "columns": c} for c, at in columns.items()), period=period
    )
    readings = freshmote.run(scenario, readings=path).readings
    expected = np.loadtxt(path, delimiter=",", skiprows=1, usecols=list(columns.values()))
    assert np.array_equal(readings[~np.isnan(readings[:, 0])], expected)


def test_published_logs_with_a_file_per_mote_replay():
    folder = shared_file("data/logs/telosb_multihop")
    files = sorted(folder.glob("*.txt"))
    nodes = [{"name": f.stem, "log": f.name, "columns": "Temperature"} for f in files]
    result = freshmote.run(walkers(*nodes, period=5, round="Reading#"), readings=folder)
    assert result.readings.T.tolist() == [np.loadtxt(f, skiprows=1)[:, 3].tolist() for f in files]
    folder = shared_file("data/logs/smart_home")
    files = sorted(folder.glob("*.csv"))
    scenario = walkers(*({"name": f.stem, "log": f.name} for f in files), period=900)
    readings = freshmote.run(scenario, readings=folder).readings
    for column, file in zip(readings.T, files, strict=True):
        expected = {int((t - 1489017407) / 900 + 0.5): value for t, value in np.loadtxt(file)}
        assert {k: value for k, value in enumerate(column) if not np.isnan(value)} == expected
