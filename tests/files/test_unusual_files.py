"""Files from real testbeds that invite a wrong guess, and DataFrames in every reader."""

import json
import re

import numpy as np
import pytest

from helpers import INPUTS, bits, written
from laes_gym import ConflictGraph, LaesError, Trace, ValueTrace, get_network

pandas = pytest.importorskip("pandas")


def refusal(read, *arguments, **options):
    with pytest.raises(LaesError) as caught:
        read(*arguments, **options)
    return str(caught.value)


def advice(message):
    found = re.search(r"columns=(\{.*\})", message)
    return found and json.loads(found[1])


def through_pandas(message):
    return eval(re.search(r"pandas\.read_\w+\(.*\)", message)[0])


def test_senders_and_receivers_are_no_links(tmp_path):
    path = written(tmp_path, "seq,src,dst,received\n0,1,0,1\n1,1,0,0\n2,1,0,1\n")
    assert bits(Trace.read(path, columns=advice(refusal(Trace.read, path)))) == "1 0 1"


def test_numbers_in_edges_beside_numbered_names_are_refused(tmp_path):
    written(tmp_path, "link,value\n1,0.5\n2,0.5\n3,0.5\n", "links.csv")
    toml = 'links = "links.csv"\ninterference.edges = [[{}]]'
    with pytest.raises(LaesError, match="name in quotes"):
        get_network(written(tmp_path, toml.format("1, 2"), "net.toml"))
    named = get_network(written(tmp_path, toml.format('"1", "2"'), "net.toml"))
    assert named.interference.edges.tolist() == [[0, 1]]


def test_degrees_beside_a_group(tmp_path):
    path = written(tmp_path, "0.0,10.0,20.0\n1.0,10.1,20.0\n0.0,10.2,20.0\n1.0,10.2,20.001\n")
    with pytest.raises(LaesError, match="degrees.*columns="):
        ConflictGraph.from_positions(path, 1000)
    graph = ConflictGraph.from_positions(path, 1000, columns={"lat": 1, "lon": 2})
    assert graph.edges.tolist() == [[2, 3]]


def test_far_more_links_than_slots_is_refused(tmp_path):
    path = written(tmp_path, "-70,-90,-71,-72,-91,-70,-70,-72\n-95,-96,-60,-61,-97,-62,-99,-61\n")
    with pytest.raises(LaesError, match="2 slots of 8 links.*columns="):
        Trace.read(path, threshold=-85)
    assert Trace.read(path, threshold=-85, columns={"slots": range(8)}).on.shape == (8, 2)


@pytest.mark.parametrize("columns", [None, {"source": 1, "target": 2}])
def test_rows_of_two_kinds_are_no_edge_list(columns, tmp_path):
    rows = ["gain 0 1 -60.5", "gain 1 0 -61.5", "gain 1 2 -70.5", "noise 0 -105.5 4.0"]
    path = written(tmp_path, "\n".join(rows).replace(" ", "\t"))
    message = refusal(ConflictGraph.read, path, columns=columns)
    assert not advice(message) and "pandas.read_csv" in message


def test_a_first_edge_with_spaces_among_tabs(tmp_path):
    assert len(ConflictGraph.read(written(tmp_path, "a b\nb\tc\nc\td\nd\te\n")).edges) == 4


@pytest.mark.parametrize(
    ("rows", "options", "slots", "told"),
    [
        (["seq", *np.arange(50) % 10], {"wrap": 10}, 50, "wraps at 10"),
        (["seq", *np.arange(40) % 4], {"wrap": 4}, 40, "wraps at 4"),
        (["seq", *range(200, 276), 254, 255, 256], {}, 76, "repeated"),
        (
            ["n,crc", "0,1", "1,1", "30000,0", "2,0", "3,1", "4,0"],
            {"columns": {"seq": 0, "on": 1}},
            5,
            "stray",
        ),
    ],
)
def test_counters(rows, options, slots, told, tmp_path):
    with pytest.warns(UserWarning, match=told):
        trace = Trace.from_packets(written(tmp_path, "\n".join(map(str, rows))), **options)
    assert trace.on.shape == (slots, 1)


@pytest.mark.parametrize(
    ("content", "columns", "expected"),
    [
        ("id,GW RSSI\n0,-90\n1,-91\n3,-99\n", {"seq": "id"}, "1 1 0 1"),
        (
            "mac,length,pkctr\na,100,0\nb,100,0\na,100,1\nb,100,2\n",
            {"seq": "pkctr", "link": "mac"},
            "11 10 01",
        ),
    ],
)
def test_no_role_is_guessed_for_a_log(content, columns, expected, tmp_path):
    path = written(tmp_path, content)
    assert not advice(refusal(Trace.from_packets, path))
    assert bits(Trace.from_packets(path, columns)) == expected


def test_advice_that_would_fail_is_not_given(tmp_path):
    message = refusal(Trace.from_packets, written(tmp_path, "what,where\nx,y\nz,w\n"))
    assert not advice(message) and "seq or time" in message


def test_aligned_columns_are_sent_to_pandas(tmp_path):
    lines = [
        "device ID  model        latitude (N)  longitude(E)",
        "---------  -----------  ------------  ------------",
        "gw-01      Big Box One  10.0000       20.0000",
        "n-01       Small Box    10.0005       20.0000",
        "n-02       Small Box    10.0100       20.0000",
    ]
    with pytest.warns(UserWarning):
        message = refusal(ConflictGraph.from_positions, written(tmp_path, "\n".join(lines)), 100)
        graph = ConflictGraph.from_positions(through_pandas(message), 100)
    assert (graph.links, len(graph.edges)) == (3, 1)


@pytest.mark.parametrize("start", ["10", "2024-01-01 12:00:0"])
def test_times_without_a_counter(start, tmp_path):
    rows = ["0.01,a", "0.03,b", "1.02,a", "2.01,a", "2.04,b"]
    path = written(tmp_path, "time,node,rssi\n" + "".join(f"{start}{it},-70\n" for it in rows))
    assert "slot_length" in refusal(Trace.from_packets, path)
    assert "slot_length" in refusal(Trace.read, path, threshold=-80)
    assert bits(Trace.from_packets(path, slot_length=1)) == "11 10 11"


def test_named_time_zones_that_differ_are_refused(tmp_path):
    rows = "time,a,b\nSun Oct 27 02:50:00 CEST 2024,1,0\nSun Oct 27 02:10:00 CET 2024,0,1\n"
    assert "time zones" in refusal(Trace.read, written(tmp_path, rows))


def test_every_reader_takes_a_dataframe():
    log = pandas.DataFrame({"seq": [1, 1, 2, 3], "node": [*"abab"]})
    assert bits(Trace.from_packets(log)) == "11 10 01"
    wide = pandas.DataFrame({"slot": [0, 1], "a": [True, False], "#b": [1, 1]})
    assert bits(Trace.read(wide)) == bits(Trace.read(wide.set_index("slot"))) == "11 01"
    assert ValueTrace.read(wide).means.tolist() == [0.5, 1]
    edges = pandas.DataFrame({"source": [*"ab"], "target": [*"bc"]})
    matrix = pandas.DataFrame([[1, 0, 1], [0, 1, 0], [0, 1, 0]], [*"bac"], [*"abc"])
    for frame in (edges, matrix):
        assert ConflictGraph.read(frame).edges.tolist() == [[0, 1], [1, 2]]
    links = pandas.DataFrame(
        {"channel": [1, 0.5], "min_delivery": [0.2, 0.1], "initial_age": [3, 0]}
    )
    network = get_network(links)
    assert (network.min_delivery.tolist(), network.initial_ages.tolist()) == ([0.2, 0.1], [3, 0])
    strengths = pandas.read_csv(INPUTS / "rssi-wide.csv", sep=";")
    assert bits(Trace.read(strengths, threshold=-85)) == "10 01"


@pytest.mark.parametrize(
    ("read", "columns"),
    [
        (Trace.from_packets, {"seq": [1, 2.5]}),
        (Trace.read, {"a": [1, 1], "b": [1, 7]}),
        (lambda frame: ConflictGraph.from_positions(frame, 1), {"x": [0, None], "y": [0, 1]}),
    ],
)
def test_an_error_names_the_dataframes_row(read, columns):
    assert "The DataFrame, row 11:" in refusal(read, pandas.DataFrame(columns, index=[10, 11]))
