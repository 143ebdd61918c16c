"""Whatever a program writes, the table reader gives its numbers back."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from loopmark.tables.cells import decimal_mark, number
from loopmark.tables.read import Limits, open_table

LIMITS = Limits(1 << 22, 100_000, "")


def read(path, data, columns):
    path.write_bytes(data)
    table = open_table(path, LIMITS)
    return table.layout, table.read(range(columns))


@given(
    values=arrays(float, st.tuples(st.integers(1, 8), st.integers(2, 5)), elements=st.floats(-1e9, 1e9)),
    style=st.sampled_from(["{:.18e}", "{:.4f}", "{:,.2f}", "{:+.6E}"]),
    separator=st.sampled_from(",;\t| "),
    comma=st.booleans(),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    title=st.sampled_from(["", "Messung für Gerät 2\n", "# saved 2026-03-04, 12:00\n\n"]),
    headed=st.booleans(),
)
def test_round_trip(tmp_path_factory, values, style, separator, comma, quoting, end, encoding, title, headed):
    cells = [[style.format(value) for value in row] for row in values]
    marks = str.maketrans(",.", ".,") if comma else {}
    header = [f"x{i}" for i in range(values.shape[1])]
    file = io.StringIO()
    writer = csv.writer(file, delimiter=separator, quoting=quoting, lineterminator=end)
    writer.writerows([header] * headed + [[cell.translate(marks) for cell in row] for row in cells])
    data = (title * headed + file.getvalue()).encode(encoding)
    layout, rows = read(tmp_path_factory.getbasetemp() / "table.csv", data, len(header))
    assert_array_equal(rows.values, [[float(cell.replace(",", "")) for cell in row] for row in cells])
    assert (list(layout.header), rows.fault, rows.cut) == (header * headed, None, False)


def test_lines_are_counted_across_blocks_and_flaws(tmp_path):
    lines = [f"{k};{k},25;0,{k:020}" for k in range(1, 40_001)]
    lines[29_999] = "30000;x;0"
    _, rows = read(tmp_path / "long.csv", "\r\n".join(lines).encode(), 2)
    expected = np.arange(1, 40_001)
    assert_array_equal(rows.lines, expected)
    assert_array_equal(rows.values[:, 1], np.where(expected == 30_000, np.nan, expected + 0.25))
    assert rows.faults == 1 and rows.fault.startswith("line 30000: 'x' is not a number")


def test_a_decimal_mark_may_first_show_late(tmp_path):
    _, rows = read(tmp_path / "late.csv", b"1;2\n" * 1000 + b"1;2,5\n", 2)
    assert rows.values[-1].tolist() == [1, 2.5]


def test_two_decimal_marks_in_one_table_are_a_fault(tmp_path):
    _, rows = read(tmp_path / "mixed.csv", b"0,5;1\n0.5;2\n", 2)
    assert "line 2: '0.5' has another decimal mark" in rows.fault


@pytest.mark.parametrize(
    ("cell", "mark", "value"),
    [
        ("1.234,5", ",", 1234.5),
        ("1,234.5", ".", 1234.5),
        ("1\u202f234,5", ",", 1234.5),
        ("1'234.5", ".", 1234.5),
        ("−0,125", ",", -0.125),
        ("1.5D-03", ".", 0.0015),
        ("1,234", None, 1234),
    ],
)
def test_numbers_in_any_locale(cell, mark, value):
    assert (decimal_mark([cell]), number(cell, mark or ".")) == (mark, value)
