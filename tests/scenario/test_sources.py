"""Matrices from files and from the clipboard."""

import tracemalloc
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import loopmark
from loopmark import ScenarioError
from loopmark.scenario.matrices import Reader

A, B, C = np.array([[0.75, 0.2], [-0.125, 1.0]]), np.array([[0.0], [2.5]]), np.array([[1.0, 0.0]])
MODEL = {"A": A, "B": B, "C": C}
seeds = st.integers(0, 2**32).map(np.random.default_rng)


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(**keys):
    return loopmark.load(plant=MODEL | {"Q": 1, "R": 1} | keys, controller={"W": 1, "U": 1})


def from_text(key, text, **keys):
    Path("m.csv").write_text(text, encoding="utf-8")
    scenario = load(**{key: "m.csv"}, **keys)
    return getattr(scenario.plant, key).tolist(), " ".join(scenario.warnings)


def assert_model(source):
    scenario = load(**{key: source.format(key) for key in MODEL})
    for key, matrix in MODEL.items():
        assert_array_equal(getattr(scenario.plant, key), matrix)


@pytest.mark.parametrize("key", MODEL)
@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}, None], ids=str)
def test_whatever_pandas_writes(key, labelled, index, header, style):
    frame = pd.DataFrame(MODEL[key])
    frame = frame.add_prefix("x").add_prefix("x", axis=0) if labelled else frame
    write = frame.to_string if style is None else frame.to_csv
    text = write(index=index, header=header, **style or {})
    found, warnings = from_text(key, text)
    if text.removeprefix("x0\n") == "0,0\n2,5\n":  # which is also two columns of whole numbers
        assert "decimal marks" in warnings
    else:
        assert found == MODEL[key].tolist()


@pytest.mark.parametrize(
    ("key", "text", "matrix"),
    [
        ("A", '"","V1","V2"\n"1",0.75,0.2\n"2",-0.125,1\n', A),
        ("A", '"V1" "V2"\n"1" 0.75 0.2\n"2" -0.125 1\n', A),
        ("A", ";;\n;0,75;0,2\n;-0,125;1\n", A),
        ("A", "The model, discrete, from last week\n0.75,0.2\n-0.125,1\n", A),
        ("A", "[[0.75, 0.2], [-0.125, 1]]", A),
        ("A", "A = [0.75 0.2\n -0.125 1];\n", A),
        ("B", "0\n2,5\n", B),
        ("B", "force\n0,00E+00\n2,50E+00\n", B),
        ("B", "0,25\n2,5\n", [[0.25], [2.5]]),
        ("R", "0,001\n", [[0.001]]),
        ("R", "1,5\n", [[1.5]]),
    ],
)
def test_tables(key, text, matrix):
    assert_array_equal(from_text(key, text)[0], matrix)


@pytest.mark.parametrize(
    ("key", "text", "matrix", "doubt"),
    [
        ("C", "0,1\n1,0\n", [[0, 1], [1, 0]], "perhaps its first row (0, 1) is a header"),
        ("B", "0,0.5\n1,0.25\n", [[0, 0.5], [1, 0.25]], "perhaps its first column is an index"),
        ("B", "0,5\n2,5\n", [[0, 5], [2, 5]], "perhaps its commas are decimal marks"),
        ("B", "1,0\n0,1\n", [[1, 0], [0, 1]], ""),
        ("B", "a,b\n0,5\n2,5\n", [[0, 5], [2, 5]], ""),
        ("C", "0.0,1.0\n1.0,0.0\n", [[0, 1], [1, 0]], ""),
    ],
)
def test_a_table_that_may_be_plain_is_read_so_and_the_doubt_is_told(key, text, matrix, doubt):
    found, warnings = from_text(key, text)
    assert found == matrix
    assert doubt in warnings if doubt else not warnings


def test_a_doubt_is_told_when_it_leads_to_an_error():
    with pytest.raises(ScenarioError, match=r"plant\.B: .* Note that plant\.A: .*header"):
        from_text("A", "0,1,2\n1,0.75,0.2\n2,-0.125,1\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has nothing in it"),
        ("a,b\n0,\n2.5,\n", "no values in column 'b'"),
        ("u0,u1,u2\n0,1\n2.5,1\n", "no values in column 'u2'"),
        ("0,,1\n2.5,,1\n", "line 1: column 2 has no value"),
        ("NaN\n0\n2.5\n", "line 1: column 1 has no value"),
        ("1/3\n0\n2.5\n", "line 1: '1/3' is not a number"),
        ("0.5,1\n2.5\n", "line 1: 2 cells|line 2: 1 cell"),
        ("0.5\n\nC\n2.5\n", "line 3: 'C' is not a number"),
        ("1,250;1\n2;3\n", "decimals or thousands"),
        (",x,v\nv,1,2\nx,3,4\n", "different orders"),
        ("0.5\n" * 20_000, "over 10,000 lines"),
    ],
    ids=range(11),
)
def test_tables_that_are_refused(text, message):
    with pytest.raises(ScenarioError, match=rf"plant\.B: m\.csv.*({message})"):
        from_text("B", text)


def test_a_workbook():
    book = openpyxl.Workbook()
    for key, matrix in MODEL.items():
        sheet = book.create_sheet(key)
        for row in [[f"Matrix {key}"], [], *([None, *row] for row in matrix.tolist())]:
            sheet.append(row)
    book.save("m.xlsx")
    assert_model("m.xlsx:{}")


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}], ids=str)
def test_mat_files(options):
    others = {"log": np.zeros((20_000, 2)), "note": "text"}
    scipy.io.savemat("m.mat", others | MODEL | {"A": scipy.sparse.csc_matrix(A)}, **options)
    assert_model("m.mat")
    with pytest.raises(ScenarioError, match="too large"):
        load(A="m.mat:log")


@pytest.mark.parametrize("source", ["m.mat", "m.mat:{}", "m.mat:rig.sys", "m.mat:rig.sys.{}"])
def test_a_structs_fields(source):
    scipy.io.savemat("m.mat", {"rig": {"name": "spring", "sys": MODEL}, "t": 1.0})
    assert_model(source)


def test_two_structs_are_not_guessed_between():
    scipy.io.savemat("m.mat", {"one": MODEL, "two": MODEL})
    with pytest.raises(ScenarioError, match=r"holds one\.A, .*two\.A"):
        load(A="m.mat")


def test_octave_text():
    Path("m.txt").write_text(
        "# Created by Octave 9.2.0\n"
        "# name: sys\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 2\n"
        "# name: A\n# type: matrix\n# rows: 2\n# columns: 2\n 0.75 0.2\n -0.125 1\n\n\n"
        "# name: B\n# type: sparse matrix\n# nnz: 1\n# rows: 2\n# columns: 1\n2 1 2.5\n\n\n"
        "# name: C\n# type: matrix\n# rows: 1\n# columns: 2\n 1 0\n\n\n"
        "# name: Q\n# type: diagonal matrix\n# rows: 2\n# columns: 2\n3\n4\n\n\n"
        "# name: R\n# type: scalar\n5\n"
    )
    assert_model("m.txt")
    plant = load(A="m.txt:sys.A", Q="m.txt", R="m.txt").plant
    assert (plant.Q.tolist(), plant.R.tolist()) == ([[3, 0], [0, 4]], [[5]])


def test_a_mat_file_saved_as_ascii():
    for key, matrix in MODEL.items():
        np.savetxt(f"{key}.mat", matrix, "%16.7e", "")
    assert_model("{}.mat")


def test_a_files_only_variable():
    np.savez("unnamed.npz", A)
    np.savez("sampled.npz", Ad=A)
    np.savez("lqr.npz", Q=np.eye(2))
    assert_array_equal(load(A="unnamed.npz").plant.A, load(A="sampled.npz").plant.A)
    assert_array_equal(loopmark.load("system_a", controller={"W": Path("lqr.npz").resolve()}).W, np.eye(2))
    for keys in ({"A": "unnamed.npz", "B": "unnamed.npz"}, {"B": "sampled.npz"}, {"B": "lqr.npz"}):
        with pytest.raises(ScenarioError, match="has no variable B"):
            load(**keys)


@pytest.mark.parametrize(
    ("variables", "source"),
    [
        ({"C": C, "D": 0.5}, "m.mat"),
        ({"Cd": C, "Dd": 0.5}, "m.mat:Cd"),
        ({"s": {"c": C, "d": 0.5}}, "m.mat:s"),
    ],
)
def test_a_D_in_the_file_is_not_dropped(variables, source):
    scipy.io.savemat("m.mat", variables)
    with pytest.raises(ScenarioError, match=r"non-zero D \(m\.mat:"):
        load(C=source)
    assert_array_equal(load(C=source, D=0).plant.C, C)


def test_a_period_in_the_file_is_compared():
    scipy.io.savemat("m.mat", {"A": A, "Ts": 0.01})
    assert "m.mat:Ts is 0.01" in load(A="m.mat").warnings[0]
    assert not load(A="m.mat", period=0.01).warnings


@pytest.mark.parametrize("name", ["m.npz", "m.mat"])
def test_a_huge_variable_is_refused_before_it_is_unpacked(name):
    variables = {"A": np.zeros((2000, 2000)), "B": B}
    np.savez_compressed("m.npz", **variables)
    scipy.io.savemat("m.mat", variables, do_compression=True)
    tracemalloc.start()
    try:
        with pytest.raises(ScenarioError, match="too large"):
            load(A=name)
        assert_array_equal(load(B=name).plant.B, B)
        assert tracemalloc.get_traced_memory()[1] < 2 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("start", "message"),
    [(b"MATLAB 7.3 MAT-file", "save -v7"), (b"\xd0\xcf\x11\xe0", "old Excel"), (b"PK\3\4", "cannot read")],
)
def test_files_that_cannot_be_read(start, message):
    Path("m.bin").write_bytes(start + bytes(200))
    with pytest.raises(ScenarioError, match=message):
        load(A="m.bin")


@pytest.mark.parametrize(
    "text",
    [
        "A = [0.75, 0.2; ... first row\n −0.125, 1];  % see model.m",
        "[0.75 0.2; -0.125 1] % see model.m",
        "A =\n\n   1.0e-03 *\n\n  750.0000  200.0000\n -125.0000 1000.0000\n",
        "np.array([[0.75,0.2],[-0.125,1.e0]], dtype=np.float32)",
    ],
)
def test_pasted(text):
    assert_allclose(load(A=text).plant.A, A)


@pytest.mark.parametrize("text", ["[0,05; 2,5]", "0,5; 2,5", "[0,5 1; 2,5 1]"])
def test_pasted_decimal_commas_are_refused(text):
    with pytest.raises(ScenarioError, match="decimal mark"):
        load(B=text)


@given(seeds, st.integers(1, 16), st.integers(1, 16), st.sampled_from([str, repr, lambda a: str(a.tolist())]))
def test_what_numpy_prints(random, rows, columns, write):
    matrix = random.normal(size=(rows, columns)) * 10.0 ** random.integers(-3, 6)
    assert_allclose(Reader(Path()).numbers(write(matrix), "A"), matrix, rtol=1e-7, atol=1e-8)


@given(seeds, st.integers(2, 8), st.sampled_from(["{:.4f}", "{:.4g}", "{:.6g}"]))
def test_a_rounded_singular_weight_is_mended_and_an_indefinite_one_is_not(random, size, style):
    half = random.normal(size=(size, random.integers(1, size))) * 10.0 ** random.uniform(-1, 2, (size, 1))

    def read(matrix):
        rounded = [[float(style.format(entry)) for entry in row] for row in matrix]
        return Reader(Path()).covariance(rounded, "controller.W", size, "state")

    exact = half @ half.T
    spread = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    assert (np.abs(read(exact) - exact) <= 3e-3 * spread + 3e-4).all()
    with pytest.raises(ScenarioError, match=r"negative eigenvalue|on its diagonal"):
        read(exact - np.diag(0.05 * np.diag(exact) + 0.01))


@pytest.mark.parametrize("Q", [[[1, 1.01], [1.01, 1]], [[1e-4, 2e-4], [2e-4, 1e-4]], [1, -1e-6], [1e6, -1]])
def test_a_typed_mistake_is_not_taken_for_rounding(Q):
    with pytest.raises(ScenarioError, match="semidefinite"):
        load(Q=Q)


@given(st.text('0123456789.,;-e \t\n"#x[]', max_size=30))
def test_any_text_is_a_matrix_or_is_refused_clearly(tmp_path_factory, text):
    folder = tmp_path_factory.getbasetemp()
    (folder / "any.csv").write_text(text)
    for value in (text, "any.csv"):
        try:
            assert np.isfinite(Reader(folder).numbers(value, "plant.A")).all()
        except ScenarioError as error:
            assert error.key == "plant.A"
