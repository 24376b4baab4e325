"""Where a file can mean two things, it is refused with the argument that settles it."""

import re

import gymnasium as gym
import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse

from helpers import bits, make, written
from laes_gym import ConflictGraph, LaesError, Network, Trace, get_network

PATH = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]


@pytest.mark.parametrize("none", [0, 100, 127])
def test_a_number_that_may_stand_for_not_heard(none, tmp_path):
    path = written(tmp_path, f"-60,{none}\n{none},{none}\n{none},-90\n-70,{none}\n")
    with pytest.raises(LaesError, match=rf"missing=\[{none}\]"):
        Trace.read(path, threshold=-85)
    assert Trace.read(path, threshold=-85, missing=none).chances.tolist() == [0.5, 0]
    assert Trace.read(path, threshold=-85, missing=[]).chances.tolist() == [1, 0.75]

    log = written(tmp_path, f"seq,rssi\n0,-60\n1,{none}\n2,-90\n3,-70\n", "log.csv")
    with pytest.raises(LaesError, match="missing="):
        Trace.from_packets(log, threshold=-85)
    assert bits(Trace.from_packets(log, threshold=-85, missing=[none, 255])) == "1 0 0 1"


def test_a_link_that_is_never_heard_and_the_key_that_a_network_file_needs(tmp_path):
    written(tmp_path, "a,b\n-60,100\n-90,100\n-70,100\n-61,100\n", "rssi.csv")
    toml = '[channels]\ntrace = "rssi.csv"\nthreshold = -85\n'
    with pytest.raises(LaesError, match=r"missing = \[100\].*net.toml"):
        get_network(written(tmp_path, toml, "net.toml"))
    with pytest.warns(UserWarning, match="never ON"):
        network = get_network(written(tmp_path, toml + "missing = [100]", "net.toml"))
    assert network.on_chances.tolist() == [0.75, 0]


def test_strengths_are_not_taken_for_slots(tmp_path):
    rows = [f"{1000 * i},hello,{rssi},{9 - i}" for i, rssi in enumerate([-79, -81, -80, -82])]
    path = written(tmp_path, "\n".join(["Time(ms),Data,RSSI,SNR", *rows]))
    with pytest.raises(LaesError, match="`columns`"):
        Trace.read(path, threshold=-80)
    assert Trace.read(path, threshold=-80, columns={"links": ["RSSI"]}).chances.tolist() == [0.5]


@pytest.mark.parametrize("apart", [40, 700, 5000])
def test_counters_that_start_apart(apart, tmp_path):
    rows = [f"{link},{start + n}" for n in range(1000) for link, start in (("a", 0), ("b", apart))]
    path = written(tmp_path, "\n".join(["node,seq", *rows]))
    with pytest.raises(LaesError, match='counters="shared".*counters="own"'):
        Trace.from_packets(path)
    assert Trace.from_packets(path, counters="own").chances.tolist() == [1, 1]
    assert Trace.from_packets(path, counters="shared").on.shape == (1000 + apart, 2)


def test_a_column_that_was_not_asked_for_is_not_parsed(tmp_path):
    rows = "2020.01.02_10.00.00,-70\n2020.01.02_10.00.00,-99\n2020.01.02_10.00.07,-71\n"
    path = written(tmp_path, f"Timestamp,RSRP\n{rows}")
    assert bits(Trace.read(path, threshold=-85, columns={"links": ["RSRP"]})) == "1 0 1"


def test_rows_that_are_plainly_missing_or_reversed_are_noticed_all_the_same(tmp_path):
    with pytest.raises(LaesError, match="slots are missing"):
        Trace.read(written(tmp_path, "seq,a\n0,1\n1,1\n5,1\n"), columns={"links": ["a"]})
    newest_first = written(tmp_path, "time,a\n2024-01-02,0\n2024-01-01,1\n")
    with pytest.warns(UserWarning, match="sorted by their time"):
        assert bits(Trace.read(newest_first, columns={"links": ["a"]})) == "1 0"


@pytest.mark.parametrize(
    "zones", [("GMT+0200", "GMT+0100"), ("UTC+02:00", "UTC+01:00"), ("GMT-4", "GMT-5")]
)
def test_an_offset_after_the_name_of_a_zone(zones, tmp_path):
    rows = f"27 Oct 2024 02:50:00 {zones[0]},1\n27 Oct 2024 02:10:00 {zones[1]},0\n"
    assert bits(Trace.read(written(tmp_path, f"time,a\n{rows}"))) == "1 0"


def test_degrees_in_columns_x_and_y(tmp_path):
    places = [[48.1, 11.5], [48.1005, 11.5], [48.11, 11.5]]
    path = written(tmp_path, "x,y\n" + "".join(f"{x},{y}\n" for x, y in places))
    for source in (path, places):
        with pytest.raises(LaesError, match="degrees.*columns="):
            ConflictGraph.from_positions(source, 100)
        on_earth = ConflictGraph.from_positions(source, 100, columns={"lat": 0, "lon": 1})
        in_a_plane = ConflictGraph.from_positions(source, 100, columns={"x": 0, "y": 1})
        assert (on_earth.edges.tolist(), len(in_a_plane.edges)) == ([[0, 1]], 3)


@pytest.mark.parametrize(
    ("read", "content", "argument"),
    [
        (Trace.read, "a,b,total\n1,0,1\n0,0,0\n", "`columns`"),
        (Trace.read, "".join(f"{n // 3},{n % 3 + 5},1\n" for n in range(12)), "columns="),
        (Trace.from_packets, "seq,radio\n0,north\n1,south\n2,north\n", "columns"),
        (ConflictGraph.read, "left,right\na,b\nb,c\n", "header=True or header=False"),
    ],
)
def test_other_tables_with_two_meanings(read, content, argument, tmp_path):
    with pytest.raises(LaesError, match=argument):
        read(written(tmp_path, content))


def test_a_dataframe_whose_index_is_out_of_order():
    with pytest.raises(LaesError, match="sort_index"):
        Trace(pandas.DataFrame({"a": [1, 0]}, index=[1, 0]))


@pytest.mark.parametrize("arguments", [([(0, 1), (1, 2)],), (["1", "2", "3"], [(1, 2)])])
def test_a_graph_with_two_meanings(arguments):
    with pytest.raises(LaesError):
        ConflictGraph(*arguments)


def test_a_graph_whose_names_are_numbers_survives_an_env_spec():
    graph = ConflictGraph(["1", "2", "3"], [("1", "2")])
    spec = make(Network([0.1, 0.2, 0.3], interference=graph)).spec
    again = gym.make(type(spec).from_json(spec.to_json()))
    assert again.unwrapped.network.interference.edges.tolist() == [[0, 1]]


@pytest.mark.parametrize("form", [list, np.array, scipy.sparse.csr_matrix, pandas.DataFrame])
@pytest.mark.parametrize("build", [ConflictGraph, ConflictGraph.read])
def test_an_adjacency_matrix_is_taken(build, form):
    assert build(form(PATH)).adjacency.toarray().tolist() == PATH


@pytest.mark.parametrize("name", ["on.npy", "on.mat"])
def test_a_binary_table_gets_the_line_that_opens_it(name, tmp_path):
    np.save(tmp_path / "on.npy", PATH)
    scipy.io.savemat(tmp_path / "on.mat", {"on": PATH})
    with pytest.raises(LaesError, match="no text file") as refusal:
        Trace.read(tmp_path / name)
    line = re.search(r"pandas\..*\)", str(refusal.value))[0]
    frame = eval(line, {"pandas": pandas, "numpy": np, "scipy": scipy, "NAME": "on"})
    assert bits(Trace.read(frame)) == "010 101 010"


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("дверь", "cp1251"), ("屋顶", "gbk"), ("ドア", "shift_jis"), ("tür", "utf-16-le")],
)
def test_a_file_that_is_not_marked_unicode_needs_its_encoding(name, encoding, tmp_path, laes):
    path = tmp_path / "links.csv"
    path.write_bytes(f"link,value\n{name},0.5\n".encode(encoding))
    with pytest.raises(LaesError, match=r"encoding= \(--encoding\)"):
        get_network(path)
    assert get_network(path, encoding=encoding).names == (name,)
    assert name in laes("describe", "--network", path, "--encoding", encoding)[1]
