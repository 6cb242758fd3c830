"""Scenarios and matrices as people save them: read as the clean file, or refused with the cause."""

import io
import json
import pickle
import struct

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import freshmote
from freshmote._scenario.files.matrix_text import read_text_matrix
from support.command import cli
from support.shared import shared_file

A = [[0.5, -0.25, 0], [0.125, 0.75, 0.001], [0, 1, 0.5]]
CSV = "0.5,-0.25,0\n0.125,0.75,0.001\n0,1,0.5\n"
SCENARIO = """period = 1.0
[plant]
time = "discrete"
A = {a}
states = ["Küche", "b", "c"]
range = 10
[[node]]
name = "north"
C = [1, 0, 0]
[[node]]
name = "south"
C = [0, 0, 1]
[links]
edges = [["north", "south"], ["south", "north"]]
"""
CLEAN = SCENARIO.format(a=A)


def design_of(folder, text):
    (folder / "s.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return cli("design", "s.toml", "--json")


def with_matrix(folder, name, data):
    (folder / name.partition(":")[0]).write_bytes(
        data if isinstance(data, bytes) else data.encode()
    )
    (folder / "s.toml").write_text(SCENARIO.format(a=json.dumps(name)), "utf-8")
    return folder / "s.toml"


def saved(save, *arguments, **more):
    file = io.BytesIO()
    save(file, *arguments, **more)
    return file.getvalue()


def mat_7_3(file, matrix):
    with h5py.File(file, "w", userblock_size=512) as hdf:
        if scipy.sparse.issparse(matrix):
            group = hdf.create_group("A")
            group.attrs["MATLAB_sparse"] = matrix.shape[0]
            group.update(data=matrix.data, ir=matrix.indices, jc=matrix.indptr)
        else:
            hdf["A"] = np.transpose(matrix)
    file.seek(0)
    file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def big_endian_mat(matrix):
    """Laid out by hand from MathWorks' "MAT-File Format", since SciPy writes only native order."""
    values = np.array(matrix, ">f8").tobytes("F")
    body = struct.pack(">4I", 6, 8, 6, 0) + struct.pack(">4I", 5, 8, 3, 3)
    body += struct.pack(">HH4s", 1, 1, b"A") + struct.pack(">2I", 9, len(values)) + values
    return b"MATLAB 5.0 MAT-file".ljust(124) + b"\1\0MI" + struct.pack(">2I", 14, len(body)) + body


SCENARIOS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "letter case": CLEAN.replace("discrete", "Discrete").replace("range", "RANGE"),
    "decomposed accent": CLEAN.replace("ü", "u\u0308"),
    "pasted minus and space": CLEAN.replace("-0.25", "\u22120.25").replace(" = 10", "\xa0= 10"),
}


@pytest.mark.parametrize("variant", SCENARIOS)
def test_a_scenario_reads_as_the_clean_one(here, variant):
    assert design_of(here, SCENARIOS[variant]).json == design_of(here, CLEAN).json


MATRICES = {
    "plain.csv": CSV,
    "spaced.csv": CSV.replace(",", ", "),
    "remarks.csv": f"## A\n#sampled\n% at 1 s\n{CSV}",
    "mark.csv": CSV.encode("utf-8-sig"),
    "utf16.csv": CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal_commas.csv": CSV.replace(",", ";").replace(".", ","),
    "matlab.txt": saved(np.savetxt, A, "%16.7e", ""),
    "title.csv": f"Plant at 20 C\n\n{CSV}\n,,\n",
    "labels.csv": ",Küche,b,c\nKüche,0.5,-0.25,0\nb,0.125,0.75,0.001\nc,0,1,0.5\n".encode("cp1252"),
    "reordered.csv": ",c,b,Küche\nc,0.5,1,0\nb,0.001,0.75,0.125\nKüche,0,-0.25,0.5\n",
    "pandas.csv": ",0,1,2\n0,0.5,-0.25,0\n1,0.125,0.75,0.001\n2,0,1,0.5\n",
    "a.json:A": json.dumps({"A": A, "B": [1]}),
    "a.npy": saved(np.save, np.array(A, ">f8", order="F")),
    "a.npz": saved(np.savez_compressed, A=A, C=[1]),
    "packed.mat": saved(scipy.io.savemat, {"A": A}, do_compression=True),
    "version4.mat": saved(scipy.io.savemat, {"A": np.array(A)}, format="4"),
    "sparse.mat:A": saved(scipy.io.savemat, {"A": scipy.sparse.csc_array(A)}),
    "big_endian.mat": big_endian_mat(A),
    "hdf.mat": saved(mat_7_3, A),
    "sparse_hdf.mat": saved(mat_7_3, scipy.sparse.csc_array(A)),
}


@pytest.mark.parametrize("name", MATRICES)
def test_a_matrix_reads_as_the_clean_one(here, name):
    assert freshmote.Scenario.load(with_matrix(here, name, MATRICES[name])).A.tolist() == A


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("1, 0\n0, 1\n", [[1, 0], [0, 1]]),
        ("1 ,2\n3 ,4\n", [[1, 2], [3, 4]]),
        ("1,5; 2,5\n0; 1\n", [[1.5, 2.5], [0, 1]]),
        ("1,5 2,5\n", [[1.5, 2.5]]),
        ("sensor,a,b\nroom 1,1,0\n", [[1, 0]]),
        ("Sensors of floor 2\n1 0\n", [[1, 0]]),
        ('"1,5","2"\n', [[1.5, 2]]),
    ],
)
def test_a_short_file_still_shows_its_delimiter(here, text, rows):
    (here / "c.csv").write_text(text)
    assert read_text_matrix(here / "c.csv", square=False).values.tolist() == rows


def test_a_uint8_matrix_does_not_wrap(here):
    data = saved(scipy.io.savemat, {"A": np.eye(3, dtype=np.uint8) * 200})
    scenario = freshmote.Scenario.load(with_matrix(here, "a.mat", data))
    assert (scenario.A @ scenario.A)[0, 0] == 40_000


@pytest.mark.parametrize(("name", "states"), [("building", 48), ("heli", 28)])
def test_published_mat_files_open(name, states):
    plant = {"time": "continuous", "A": f"{shared_file(f'data/mat/{name}.mat')}:A", "range": 1}
    settings = {"period": 0.01, "plant": plant, "node": [{"name": "a", "C": [1] * states}]}
    assert freshmote.Scenario(settings).A.shape == (states, states)


class Payload:
    def __reduce__(self):
        return open, ("ran", "w")


WRONG_MATRICES = {
    "nan.csv": (CSV.replace("0.75", "NaN"), "row 2, column 2", "NaN"),
    "hole.csv": (CSV.replace("0.75", ""), "line 2", "fill every cell"),
    "excel.csv": (CSV.replace("0.125", "#DIV/0!"), "line 2", "#DIV/0!"),
    "one_side.csv": (f"c,b,Küche\n{CSV}", "label both"),
    "misspelt.csv": (f"c,b,Kuche\n{CSV}", '"c" is out of place'),
    "word.csv": (CSV.replace("0.75", "abc"), "line 2", '"abc"'),
    "two_marks.csv": ("0,5;1.5;0\n0;0;0\n0;0;0\n", "decimal mark"),
    "wide.csv": (CSV.replace("\n", ",0\n"), "3 x 4", "square"),
    "empty.csv": ("", "empty"),
    "book.csv": (b"PK\x03\x04", "export it as CSV"),
    "a.json:Ad": (json.dumps({"A": A, "B": [1]}), "holds A, B", 'did you mean "A"'),
    "a.mat:X": (MATRICES["packed.mat"], '"X"', "holds A"),
    "cut.mat": (MATRICES["packed.mat"][:150], "damaged"),
    "complex.npy": (saved(np.save, np.array(A) * 1j), "real"),
    "objects.npy": (saved(np.save, np.array([Payload()])), "pickled"),
    "objects.npz": (saved(np.savez, A=np.array([Payload()])), "pickled"),
    "pickle.npy": (pickle.dumps(Payload()), "not a .npy file"),
}


@pytest.mark.parametrize("name", WRONG_MATRICES)
def test_a_wrong_matrix_is_refused(here, name):
    data, *words = WRONG_MATRICES[name]
    assert cli("design", with_matrix(here, name, data)).refused("s.toml", "plant.A", *words)
    assert not (here / "ran").exists()


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ("range", "rnage", ["plant.rnage", 'did you mean "range"']),
        ("range = 10", "", ["plant.range", "missing"]),
        ("range = 10", "range = [1, 2]", ["plant.range", "needs 3"]),
        ("range = 10", "range = 0", ["plant.range", "above 0"]),
        ("range = 10", "range = nan", ["plant.range", "NaN"]),
        ("range = 10", "range = true", ["plant.range", "not a number"]),
        ("1.0", "1,5", ["line 1", "decimal point"]),
        ('"discrete"', "“discrete”", ["line 3", "curly quotes"]),
        ("discrete", "discreet", ["plant.time", 'did you mean "discrete"']),
        ('name = "south"', 'name = "north"', ["two nodes", '"north"']),
        ('"b", "c"', '"b", "b"', ["two states", '"b"']),
        ('["south", "north"]', '["south", "nroth"]', ["links.edges", 'did you mean "north"']),
        ("[0, 0, 1]", "[0, 1]", ['node "south"', "2 entries", "3 states"]),
        ("[0, 0, 1]", "[0, 0, 1]\nrows = [0]", ['node "south"', "rows", "from 1 to 1"]),
        ("[links]", "[links]\nloss = 30", ["links.loss", "probability"]),
        ("[links]", '[[fault]]\nkind = "radio"\nnode = "x"\n[links]', ["fault 1", '"x"']),
    ],
)
def test_a_wrong_scenario_is_refused(here, right, wrong, words):
    assert design_of(here, CLEAN.replace(right, wrong)).refused("s.toml", *words)


def test_a_name_in_an_unknown_code_page_is_not_guessed(here):
    assert design_of(here, CLEAN.replace("Küche", "Кухня").encode("cp1251")).refused(
        "unsupported code page", "UTF-8"
    )
