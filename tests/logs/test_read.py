"""Logs as people save them: each gives the clean log's samples, or a message that names the cause."""

import tracemalloc
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from loopmark import ScenarioError
from loopmark.logs.read import MAX_ROWS, read_log
from support import ROOT

N = 120
RANDOM = np.random.default_rng(0)
U, Y = RANDOM.choice([20.5, 60.25], N), np.round(40 + 5 * RANDOM.normal(size=N), 3)
T = 0.5 * np.arange(N)
NIGHT = datetime(2026, 3, 4, 23, 59, 30)
STAMPS = [NIGHT + timedelta(seconds=time) for time in T]


def text(times=T, header="time,u0,y0"):
    return "".join(f"{line}\n" for line in [header, *map("{},{},{:.3f}".format, times, U, Y)] if line)


def table(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


CLEAN = text()
LINES = CLEAN.splitlines(keepends=True)


@pytest.fixture
def read(tmp_path):
    def read(content, **flags):
        (tmp_path / "log.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(tmp_path / "log.csv", **flags)

    return read


def assert_samples(log, *parts, period=0.5):
    parts = parts or [slice(None)]
    assert (log.period, len(log.segments)) == (period, len(parts))
    for (u, y), part in zip(log.segments, parts, strict=True):
        assert_array_equal(np.c_[u, y], np.c_[U, Y][part])


FRAME = pd.DataFrame({"time": T, "u0": U, "y0": Y})
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN,
    "no last line end": CLEAN.rstrip(),
    "decimal commas": GERMAN,
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "blanks and decimal commas": GERMAN.replace(";", "  "),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=",", quoting=1),
    "bars": CLEAN.replace(",", " | "),
    "a separator at the end": CLEAN.replace("\n", ",\n"),
    "doubled carriage returns": CLEAN.replace("\n", "\r\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "UTF-16": CLEAN.encode("utf-16"),
    "a code page": text(header="time (s),u0 [%],y0 (°C)").encode("cp1252"),
    "a title": "sep=;\nHeater, run 3 of 4\nRate;2\nDate;04.03.2026\n\n" + GERMAN,
    "a row of units": text(header="time,u0,y0\nms,%,degC", times=1000 * T),
    "a header cell of two lines": text(header='time,u0,"y0\n(°C)"'),
    "blanks and units": text(header="Time (ms),u0 (%),y0 (K)", times=1000 * T).replace(",", " "),
    "NumPy's header": "# " + CLEAN.replace(",", " "),
    "comments": CLEAN.replace("\n5.0,", " # warm\n# fan on\n5.0,"),
    "empty rows": CLEAN.replace("\n5.0,", "\n\n,,\n5.0,") + ",,\n\n",
    "pandas' index": FRAME.to_csv(),
    "pandas' printout": FRAME.to_string(),
    "columns in another order": FRAME[["y0", "time", "u0"]].to_csv(index=False),
    "a column of notes": FRAME.assign(note="ok, so far").to_csv(index=False),
    "padding after a power cut": CLEAN + "\0" * 300,
    "milliseconds": text((1000 * T).astype(int), "time_ms,u0,y0"),
    "millis()": text((1000 * T + 7321).astype(int), "millis,u0,y0"),
    "a title above a unit as a name": "Heater, run 3\n" + text(header="seconds,u0,y0"),
    "minutes": text(T / 60, "t [min],u0,y0"),
    "another language": text(header="Aika,u0,y0"),
    "seconds since 1970": text(1.77e9 + T),
    "milliseconds since 1970": text((1.77e12 + 1000 * T).astype(int)),
    "ISO dates": text([stamp.isoformat() + "+01:00" for stamp in STAMPS]),
    "day first": text([f"{stamp:%d.%m.%Y %H:%M:%S.%f}" for stamp in STAMPS]),
    "month first": text([f"{stamp:%m/%d/%Y %I:%M:%S.%f %p}" for stamp in STAMPS]),
    "month by name": text([f"{stamp:%d-%b-%Y %H:%M:%S.%f}" for stamp in STAMPS]),
    "date apart": text([f"{stamp:%Y-%m-%d,%H:%M:%S.%f}" for stamp in STAMPS], "date,time,u0,y0"),
    "minutes and seconds": text([f"{stamp:%M:%S.%f}"[:7] for stamp in STAMPS]),
    "pandas' elapsed time": text(pd.to_timedelta(T, "s")),
    "jitter": text(T + RANDOM.uniform(-0.14, 0.14, N) * (T % 59.5 > 0)),
    "one late sample": text(T + 0.4 * (T == 20)),
    "the period in a column": table(u0=U, y0=Y, Ts=[0.5] + [None] * (N - 1)),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_that_need_no_word(read, form):
    log = read(FORMS[form])
    assert_samples(log)
    assert (log.inputs, log.outputs, log.warnings) == (("u0",), ("y0",), ())


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (text(header=""), "took column 0 for the time in seconds"),
        (FRAME.to_csv(header=False), "took column 1 for the time in seconds"),
        (text(header="0,1,2"), "for a header"),
        (CLEAN + "60.0,20.5,4", "cut short"),
        (CLEAN + "60.0,2", "cut short"),
        (CLEAN + "Mean,40,40\n", "left out 1 row"),
        ("".join([*LINES[:30], "fan on\n", *LINES[30:]]), "line 31"),
        ("".join([*LINES[:30], LINES[0], *LINES[30:]]), "line 31"),
        ("".join([*LINES[:30], *LINES[29:]]), "came twice"),
        ("".join([LINES[0], *LINES[:0:-1]]), "newest row comes first"),
        (text(T.astype(int)), "too coarse"),
        (text(np.floor(T / 0.39) * 0.39 + 0.22 * (T == 59.5)), "too coarse"),
        (text(46085.5 + T / 86400), "a spreadsheet's days"),
        (text(header="time,Wärme,y0").encode("cp1252"), "not UTF-8"),
    ],
    ids=range(14),
)
def test_forms_that_are_read_with_a_warning(read, content, warning):
    log = read(content)
    assert_samples(log)
    assert warning in " ".join(log.warnings)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Heater test"], [], ["time", "u0", "y0"], *zip(STAMPS, U, Y, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    assert_samples(read_log(tmp_path / "log.xlsx"))
    book.create_sheet("other").append([1, 2])
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(ScenarioError, match="several sheets; name one of Sheet, other"):
        read_log(tmp_path / "log.xlsx")
    assert_samples(read_log(f"{tmp_path}/log.xlsx:Sheet"))


@pytest.mark.parametrize(
    "row",
    ["", "15.0,20.5,\n", "15.0,nan,40\n", "15.0,20.5,9.9e37\n", "15.0,2\0\0x\n", "15.0,20.515.5,20.5,40\n"],
)
def test_a_lost_sample_splits_the_log_and_is_not_invented(read, row):
    log = read("".join([*LINES[:31], row, *LINES[32:]]))
    assert_samples(log, slice(30), slice(31, None))
    assert (log.starts, log.lines, log.samples) == ((0, 15.5), (2, 32 + bool(row)), N - 1)


def test_gaps_show_without_a_clock_and_a_clock_may_restart(read):
    frame = pd.DataFrame({"u0": U, "y0": Y})
    parts = slice(30), slice(31, None)
    assert_samples(read(frame.drop(30).to_csv(), period=0.5), *parts)
    assert_samples(
        read(frame.assign(y0=np.where(T == 15, np.nan, Y)).to_csv(index=False), period=0.5), *parts
    )
    assert_samples(read(text(T % 40)), slice(80), slice(80, None))


@given(st.integers(0, 2**32), st.sampled_from([0.002, 0.08, 1.0, 5.0]), st.floats(0, 0.2), st.floats(0, 0.1))
def test_every_gap_is_found_through_jitter(tmp_path_factory, seed, period, jitter, loss):
    random = np.random.default_rng(seed)
    kept = np.flatnonzero(random.random(400) >= loss)
    times = period * (kept + jitter * random.random(len(kept)))
    path = tmp_path_factory.getbasetemp() / "gaps.csv"
    path.write_text(table(time=times, u0=kept, y0=kept))
    log = read_log(path)
    runs = np.split(kept, np.flatnonzero(np.diff(kept) > 1) + 1)
    assert [u.ravel().tolist() for u, _ in log.segments] == [run.tolist() for run in runs]
    assert_allclose(log.period, period, rtol=0.01)


def test_the_unit_of_a_bare_clock(read):
    bare = text(1000 * T)
    assert read(bare).period == 500 and "if that is wrong, give --period" in read(bare).warnings[0]
    for log in (read(bare, period=0.5), read(bare, default_period=0.5)):
        assert (log.period, log.warnings) == (0.5, ())
    assert read(CLEAN, default_period=2).period == 0.5
    assert "--period is 2 s, but time steps by 0.5 s" in read(CLEAN, period=2).warnings[0]


def test_a_period_stands_in_for_a_useless_clock(read):
    log = read(text(0 * T), period=0.5)
    assert_samples(log)
    assert "never advances" in log.warnings[0]


FOUR = {"time": T, "a": U, "b": U[::-1], "c": Y, "d": Y[::-1]}
CLOSED = FOUR | {"a": Y + 1, "b": Y + 2}


@pytest.mark.parametrize(
    ("columns", "flags", "inputs", "outputs", "assumed"),
    [
        (FOUR, {"inputs": "b, 1", "outputs": ["D"]}, "ba", "d", ""),
        (FOUR, {"names": (["d"], ["a", "c"])}, "d", "ac", ""),
        (FOUR, {}, "ab", "cd", "few levels"),
        (FOUR, {"inputs": [1, 2, 3]}, "abc", "d", "no other column"),
        (CLOSED, {"names": (["u0"], ["y0", "y1", "y2"])}, "a", "bcd", "the scenario has"),
        ({"time": T, "Q": U, "T": Y}, {}, "Q", "T", "comes first"),
        ({"time": T, "Q": U, "T": 20 + T}, {}, "Q", "T", "comes first"),
        ({"time": T, "u": U, "u1": U, "y": Y}, {"names": ("u", "y")}, "u", "y", "names no more"),
        ({"Q": U, "x": T, "T": Y}, {"time": "x"}, "Q", "T", "comes first"),
    ],
)
def test_roles(read, columns, flags, inputs, outputs, assumed):
    log = read(table(**columns), **flags)
    assert (log.inputs, log.outputs) == (tuple(inputs), tuple(outputs))
    assert_allclose(np.hstack(log.segments[0]).T, [columns[name] for name in inputs + outputs])
    assert assumed in log.warnings[0] if assumed else not log.warnings


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (table(**CLOSED), {}, "--inputs and --outputs; its columns are 0 time, 1 a, 2 b, 3 c, 4 d"),
        (table(time=T, c=Y, a=U), {}, "cannot tell the inputs"),
        (table(**FOUR), {"names": (["u0"], ["y0", "y1", "y2"])}, "cannot tell the inputs"),
        (CLEAN, {"inputs": "heater"}, "--inputs: there is no column 'heater'"),
        (CLEAN, {"outputs": "3"}, "--outputs: there is no column '3'"),
        (CLEAN, {"inputs": 1, "outputs": 1}, "u0 is named twice"),
        (text(header="time,x,x"), {"inputs": "x"}, "2 columns are called 'x'"),
        (CLEAN, {"period": 0}, "--period: should be"),
        (table(u0=U, y0=Y), {}, "give --period SECONDS or --time COLUMN"),
        (text(np.cumsum(RANDOM.lognormal(0, 2, N))), {}, "steps of time are uneven"),
        (text([f"{k // 60}:{k % 60:02}" for k in range(N)]), {}, "hours:minutes or minutes:seconds"),
        (CLEAN.replace(".", ","), {}, "header has 3 columns, but line 2 has 6; if the commas are decimal"),
        (
            "time;u0;y0\n" + "".join(f"{k};1;1,{k + 100}\n" for k in range(N)),
            {},
            "line 2: the comma in 1,100",
        ),
        (CLEAN.replace("\n", " K\n"), {"inputs": 1, "outputs": 2}, r"line 2: '[\d.]+ K' is not a number"),
        (table(time=T, u0=U, y0=np.nan), {"outputs": "y0"}, "y0 has a value in only 0 of 120 rows"),
        ("", {}, "has nothing in it"),
        (LINES[0], {}, "has no rows of numbers"),
        ("".join(LINES[:2]), {}, "has only one row"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "not a text file"),
        ("1,2\n" * (MAX_ROWS + 2000), {}, "has over 2,001,000 lines"),
        ("1," * 2000, {}, "over 1,000 columns"),
    ],
    ids=range(21),
)
def test_refusals_name_the_cause(read, content, flags, message):
    with pytest.raises(ScenarioError, match=message) as caught:
        read(content, **flags)
    assert "log.csv" in str(caught.value) or "period" in flags


def test_a_long_log_takes_little_more_memory_than_its_numbers(tmp_path):
    rows = 200_000
    lines = (f"{k},{k % 2}.000000000000000000e+00,{k % 7}.500000000000000000e+00\n" for k in range(rows))
    (tmp_path / "log.csv").write_text("time,u0,y0\n" + "".join(lines))
    tracemalloc.start()
    try:
        [(_, y)] = read_log(tmp_path / "log.csv").segments
        assert tracemalloc.get_traced_memory()[1] < 5 * (3 * 8 * rows)
    finally:
        tracemalloc.stop()
    assert_array_equal(y[:, 0], np.arange(rows) % 7 + 0.5)


@given(
    st.sampled_from(sorted(FORMS)),
    st.lists(st.tuples(st.integers(0, 200), st.integers(0, 9), st.binary(max_size=4))),
)
def test_a_damaged_log_is_read_or_refused_clearly(tmp_path_factory, form, edits):
    data = bytearray(FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form])
    for at, size, new in edits:
        data[at : at + size] = new
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(data)
    try:
        assert all(np.isfinite(np.c_[u, y]).all() for u, y in read_log(path).segments)
    except ScenarioError as error:
        assert "damaged.csv" in str(error)


@pytest.mark.parametrize(
    ("pattern", "flags", "period", "lengths"),
    [
        ("hair_dryer/*", {"period": 0.08}, 0.08, [1000]),
        ("cascaded_tanks/*", {"inputs": "uVal", "outputs": "yVal"}, 4, [1024]),
        ("tclab_steps/steps*", {"inputs": "1,2", "outputs": "Temperature 1,Temperature 2"}, 1, [599]),
        ("tclab_steps/random*", {"inputs": "1,2", "outputs": "3,4"}, 3, [201]),
        ("tclab_sines/*run_1*", {"inputs": "Q1", "outputs": "T1,T2"}, 1, [243, 657]),
        ("tclab_sines/*run_[23]*", {"inputs": "Q1", "outputs": "T1,T2"}, 1, [901]),
        ("qube/*", {"inputs": "plant_input", "outputs": "theta,alpha"}, 0.002, [10_000]),
    ],
)
def test_recordings_of_physical_rigs(pattern, flags, period, lengths):
    if not (paths := list((ROOT.parent / "shared/recordings").glob(pattern))):
        pytest.skip("the recordings are not part of the project")
    for log in (read_log(path, **flags) for path in paths):
        assert (log.period, [len(u) for u, _ in log.segments]) == (period, lengths)
