"""Files as people save them: write, mangle, read back."""

import gzip
import warnings

import numpy as np
import pytest

from helpers import written
from laes_gym import LaesError, Trace, ValueTrace, get_network
from laes_gym.files import table, text
from laes_gym.files.positions import read_positions
from laes_gym.files.table import Source

# These tests ask what is read. Those of test_meanings.py ask what is said of it.
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(skipped, as a title|out of order|counted once|empty cells)"
)
SPELLINGS = [
    ("0", "1"),
    ("False", "True"),
    ("FALSE", "TRUE"),
    ("off", "ON"),
    ("no", "yes"),
    (0.0, 1.0),
]


def mangled(rng, path, header, rows, any_order=False):
    """Write a table with a random separator, decimal mark, encoding, line end, title and gaps."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    separator = pick(",", ";", "\t", " ", "|", ", ")
    mark = "." if "," in separator else pick(".", ",")
    quote = pick("", '"')
    rows = [rows[i] for i in rng.permutation(len(rows))] if any_order else rows
    lines = [
        separator.join(
            repr(cell).replace(".", mark) if isinstance(cell, float) else f"{quote}{cell}{quote}"
            for cell in row
        )
        for row in ([header] if header else []) + rows
    ]
    for _ in range(rng.integers(3)):
        lines.insert(rng.integers(len(lines) + 1), pick("", separator * (len(rows[0]) - 1)))
    lines = pick([], ["Measurements"], ["# logged on the roof, day 2"]) + lines
    content = pick("\n", "\r\n", "\r").join(lines + pick([], [""]))
    data = content.encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-32"))
    path.write_bytes(pick(data, gzip.compress(data)))
    return path


def trace_file(rng, path, cells, names):
    """A trace in one of its shapes, and the names that the shape keeps."""
    case = [str.lower, str.upper, str.title][rng.integers(3)]
    shape = ["named", "indexed", "pandas", "bare", "long", "long indexed"][rng.integers(6)]
    if shape == "named":
        return mangled(rng, path, names, cells), names
    if shape == "bare":
        return mangled(rng, path, None, cells), None
    if shape in ("indexed", "pandas"):
        rows = [[slot, *row] for slot, row in enumerate(cells)]
        key = case("slot" if shape == "indexed" else "index")
        return mangled(rng, path, [key, *names], rows, any_order=True), names
    header = [case(word) for word in ("slot", "link", "value")]
    rows = [[slot, *it] for slot, row in enumerate(cells) for it in zip(names, row, strict=True)]
    if shape == "long indexed":
        header, rows = ["index", *header], [[i, *row] for i, row in enumerate(rows)]
    order = rng.permutation(len(header))
    header, rows = [header[i] for i in order], [[row[i] for i in order] for row in rows]
    return mangled(rng, path, header, rows, any_order=True), names


@pytest.mark.parametrize("seed", range(6))
def test_mangled_traces_read_as_the_clean_ones(seed, tmp_path):
    rng = np.random.default_rng(seed)
    for _ in range(15):
        values = rng.random((rng.choice([6, 30, 260]), rng.integers(3, 12))).round(3)
        names = tuple(f"nœud{link}" for link in range(values.shape[1]))
        spelling = SPELLINGS[rng.integers(len(SPELLINGS))]
        cells = [[spelling[value < 0.5] for value in row] for row in values.tolist()]
        path, kept = trace_file(rng, tmp_path / "on.csv", cells, names)
        trace = Trace.read(path)
        assert (trace.on.tolist(), trace.names) == ((values < 0.5).tolist(), kept)
        path, kept = trace_file(rng, tmp_path / "values.csv", values.tolist(), names)
        recorded = ValueTrace.read(path)
        assert (recorded.values.tolist(), recorded.names) == (values.tolist(), kept)


@pytest.mark.parametrize("seed", range(3))
def test_mangled_positions_and_link_tables_read_as_the_clean_ones(seed, tmp_path):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        links, axes = rng.integers(3, 30), rng.integers(2, 4)
        names, numbers = [f"m{link}" for link in range(links)], rng.uniform(0.01, 1, (links, axes))
        rows = [[name, *row] for name, row in zip(names, numbers.tolist(), strict=True)]
        header = [None, ["Node", *"XYZ"[:axes]]][rng.integers(2)]
        positions, kept = read_positions(Source(mangled(rng, tmp_path / "p.txt", header, rows)))
        assert (positions.tolist(), kept) == (numbers.tolist(), names)
        header = ["LINK", "Value", "channel"]
        network = get_network(mangled(rng, tmp_path / "n.csv", header, [r[:3] for r in rows]))
        assert network.names == tuple(names)
        np.testing.assert_array_equal([network.means, network.on_chances], numbers.T[:2])


@pytest.mark.parametrize("options", [{}, {"fmt": "%d", "delimiter": ","}, {"header": "a b c d"}])
def test_numpy_savetxt(options, tmp_path):
    on = np.random.default_rng(0).random((20, 4)) < 0.5
    np.savetxt(tmp_path / "on.txt.gz", on, **options)
    np.testing.assert_array_equal(Trace.read(tmp_path / "on.txt.gz").on, on)


@pytest.mark.parametrize(
    "content",
    [
        ",0,1,2\n0,True,False,True\n1,False,False,True\n",
        "0,1,2\n1,0,1\n0,0,1\n",
        "sep=;\nRun 7;;\na;b;c\nWAHR;FALSCH;WAHR\n;;\nFALSCH;FALSCH;WAHR\n",
        "time,a,b,c\n2024-03-01 10:00:01,0,0,1\n2024-03-01 10:00:00,1,0,1\n",
        "slot,a,b,c\n0,1,0,1\n1,0,0,1\n1,0,0,1\n",
    ],
)
def test_pandas_excel_and_loggers(content, tmp_path):
    (tmp_path / "on.csv").write_text(content)
    assert Trace.read(tmp_path / "on.csv").on.astype(int).tolist() == [[1, 0, 1], [0, 0, 1]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b,c\n1,0,1\n1,,1\n0,0,1\n", "line 3: column 'b' has a missing cell"),
        ("a,b,c\n1,0,1\n1,0,1\n0,maybe,1\n", "line 4: column 'b' has 'maybe'"),
        ("a,b\n1,0\n1,0,1\n0,0\n1,1\n", "line 3: this row has 3 cells"),
        ("a,a\n1,0\n", "line 1: the link name 'a' is repeated"),
        ("slot,link,on\n0,a,1\n0,b,1\n0,a,0\n", "line 4: this repeats the slot and link of line 2"),
        ("slot,link,on\n0,a,1\n0,b,1\n1,a,0\n", "line 4: .* missing row for link 'b'"),
        ("slot,a\n0,1\n1,1\n3,1\n", "line 4: slots are missing between 1 and 3"),
        ("0,1\n1,1\n0,0\n", "line 1: .* header=True or header=False"),
        ("slot,a\n#DIV/0!,1\n1,1\n2,1\n", "line 2: column 'slot' has '#DIV/0!'"),
        ("a,b\n1,maybe\n1,1\n0,0\n", "line 2: column 'b' has 'maybe'"),
        ("", "empty"),
        ("PK\x03\x04\x14\x00", "Save it as CSV"),
    ],
)
def test_a_wrong_or_ambiguous_trace_names_file_line_and_cause(content, message, tmp_path):
    (tmp_path / "on.csv").write_text(content)
    with pytest.raises(LaesError, match=f"on.csv.*{message}"):
        Trace.read(tmp_path / "on.csv")


@pytest.mark.parametrize("header", ["", "link,x,y\n", "link,x,y\n,(m),(m)\n"])
@pytest.mark.parametrize(
    "first", ["door,inf,0", "door,about 3,0", "door,?,0", "door,#REF!,0", '"do\nor",1,0']
)
def test_a_faulty_first_row_is_not_taken_for_a_header_or_a_title(header, first, tmp_path):
    (path := tmp_path / "at.csv").write_text(f"{header}{first}\nhall,1,2\nroof,3,4\nyard,5,6\n")
    with pytest.raises(LaesError, match=f"line {1 + len(header.split())}:"):
        read_positions(Source(path))


def test_limits_count_unpacked_bytes(tmp_path):
    (tmp_path / "on.gz").write_bytes(gzip.compress(b"0,1,1\n" * 100_000))
    with (
        pytest.raises(LaesError, match="over the limit"),
        text.open_text(tmp_path / "on.gz", 500_000),
    ):
        pass
    (tmp_path / "line.gz").write_bytes(gzip.compress(b"0," * 10_000_000, 1))
    with pytest.raises(LaesError, match="bytes in one line"):
        Trace.read(tmp_path / "line.gz")
    (tmp_path / "cut.gz").write_bytes((tmp_path / "on.gz").read_bytes()[:-20])
    with pytest.raises(LaesError, match="cut off"):
        Trace.read(tmp_path / "cut.gz")


def test_too_many_cells_are_refused_before_any_is_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "MOST_CELLS", 3000)
    monkeypatch.delattr(table.Table, "read")
    with pytest.raises(LaesError, match="limit of 3,000 cells"):
        Trace.read(written(tmp_path, "0,1,1\n" * 1001))


def spoiled(rng, rows):
    """The rows with one fault that a person or a logger makes, anywhere."""
    rows = [list(row) for row in rows]
    row = rows[rng.choice([0, -1, rng.integers(len(rows))])]
    place, fault = rng.integers(len(row)), rng.integers(3)
    if fault == 0:
        row[place] = ["?", "n/a", "1.5m", "err", "#REF!"][rng.integers(5)]
    elif fault == 1:
        del row[place]
    else:
        row.insert(place, 0.5)
    return rows


@pytest.mark.parametrize("seed", range(4))
def test_a_table_with_a_fault_is_never_read_in_silence(seed, tmp_path):
    rng, path = np.random.default_rng(seed), tmp_path / "table.txt"
    readers = {
        ("a", "b", "c"): ValueTrace.read,
        ("x", "y", "z"): lambda path: read_positions(Source(path)),
        ("value", "channel", "arrival"): get_network,
    }
    for _ in range(40):
        for header, read in readers.items():
            rows = rng.uniform(0.1, 0.9, (rng.choice([6, 30, 260]), 3)).round(3).tolist()
            mangled(rng, path, header, spoiled(rng, rows))
            with warnings.catch_warnings(action="error"), pytest.raises((LaesError, UserWarning)):
                read(path)
