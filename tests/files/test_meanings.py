"""What columns mean. Nothing is dropped, merged, reordered or reassigned without a word."""

import cProfile
import json
import pstats
import re

import numpy as np
import pandas as pd
import pytest

from helpers import INPUTS, bits, written
from laes_gym import ConflictGraph, LaesError, Trace, ValueTrace, get_network


def near(name, **options):
    return ConflictGraph.from_positions(INPUTS / name, 5, **options)


def size(graph):
    return graph.links, len(graph.edges)


def advice(read):
    """The `columns=` that a refusal shows."""
    with pytest.raises(LaesError, match="columns=") as refusal:
        read()
    return json.loads(re.search(r"columns=(\{.*\})", str(refusal.value))[1])


def test_tabs_and_spaces_may_be_mixed():
    assert size(near("mixed-separators-positions.txt")) == (5, 3)


def test_a_faulty_first_row_is_an_error():
    with pytest.raises(LaesError, match="line 1:"):
        near("faulty-first-row.csv")


def test_a_row_of_units_is_skipped_aloud_and_a_link_with_no_value_is_an_error(tmp_path):
    with pytest.warns(UserWarning, match="line 2: skipped"):
        assert bits(Trace.read(written(tmp_path, "slot,a,b\n-,-,-\n0,1,0\n1,1,1\n"))) == "10 11"
    with pytest.raises(LaesError, match="line 2: column 'value' has a missing cell"):
        get_network(written(tmp_path, "link,value\ndoor,\nhall,0.3\nlab,0.5\n"))


def test_an_extra_column_is_no_axis():
    with pytest.warns(UserWarning, match="Skipped the columns 'energy'"):
        assert size(near("extra-column-as-z.csv")) == (3, 1)
    assert size(near("extra-column-as-z.csv", columns={"x": 1, "y": 2, "z": "energy"})) == (3, 0)


def refused_without_advice(read, listing):
    with pytest.raises(LaesError, match=f"Its columns are .*{listing}.*from: ") as refusal:
        read()
    assert "columns=" not in str(refusal.value)


def test_advice_names_only_roles_that_a_header_says():
    path = INPUTS / "edges-with-times.csv"
    columns = advice(lambda: ConflictGraph.read(path))
    assert size(ConflictGraph.read(path, columns=columns)) == (4, 4)


@pytest.mark.parametrize(
    ("name", "threshold", "columns", "wanted"),
    [
        ("names-in-turn.txt", -60, {"link": 1, "on": 2}, "110 101"),
        (
            "row-for-each-user.txt",
            20,
            {"time": "time", "link": "IMSI", "on": "sinr"},
            "01 10",
        ),
    ],
)
def test_a_column_that_may_be_the_link_is_named(name, threshold, columns, wanted):
    refused_without_advice(
        lambda: Trace.read(INPUTS / name, threshold=threshold), r"\('.*', '.*'\)"
    )
    assert bits(Trace.read(INPUTS / name, threshold=threshold, columns=columns)) == wanted


def test_two_ends_of_a_link_are_refused():
    refused_without_advice(lambda: near("link-ends.csv"), r"'x2' \('1', '31'\)")
    assert size(near("link-ends.csv", columns={"x": "x1", "y": "y1"})) == (3, 0)
    assert size(near("link-ends.csv", columns={"x": "x2", "y": "y2"})) == (3, 1)


@pytest.mark.parametrize(("metres", "conflicts"), [(5, 0), (11_100, 0), (11_130, 1)])
def test_degrees_are_turned_into_metres(metres, conflicts):
    assert len(ConflictGraph.from_positions(INPUTS / "degrees.csv", metres).edges) == conflicts


def test_a_row_of_totals_is_no_link():
    with pytest.warns(UserWarning, match="'Total' is skipped"):
        assert near("total-row-positions.csv").names == ("door", "hall", "roof")


def test_columns_of_notes_are_skipped_aloud():
    with pytest.warns(UserWarning, match="'grid'"):
        assert near("grid-taken-as-name.csv").names == ("a", "b", "c")
    with pytest.warns(UserWarning, match="'notes'"):
        assert size(near("sparse-notes-positions.csv")) == (4, 2)
    with pytest.warns(UserWarning, match="'notes'"):
        assert get_network(INPUTS / "notes-links.csv").means.tolist() == [0.9, 0.5]


def test_a_radio_channel_is_not_taken_for_the_outcome():
    path = INPUTS / "radio-channel-column.csv"
    assert bits(Trace.read(path, columns=advice(lambda: Trace.read(path)))) == "10 11"


def test_a_column_that_holds_no_readings_is_not_a_link(tmp_path):
    path = written(tmp_path, "a,b,site\n1,0,north\n1,1,south\n")
    refused_without_advice(lambda: Trace.read(path), "'site'")


def test_links_as_rows_are_not_read_transposed():
    path = INPUTS / "links-as-rows.csv"
    refused_without_advice(lambda: Trace.read(path), "'t4'")
    trace = Trace.read(path, columns={"link": "link", "slots": range(1, 6)})
    assert (bits(trace), trace.names) == ("101 001 111 111 010", ("1", "2", "3"))


def test_signal_strengths_are_on_at_the_threshold_and_off_if_empty():
    path = INPUTS / "rssi-wide.csv"
    assert bits(Trace.read(path, threshold=-85)) == "10 01"
    assert bits(Trace.read(path, threshold=-91)) == "10 11"
    with pytest.raises(LaesError, match="threshold="):
        Trace.read(path)


@pytest.mark.parametrize(
    ("name", "named"),
    [("connectivity.k7", "k7"), ("nodes.json", "JSON"), ("cooja-moving.dat", "Cooja")],
)
@pytest.mark.parametrize("read", [Trace.read, ConflictGraph.read, get_network, near])
def test_another_format_is_named_with_its_way_in(read, name, named):
    with pytest.raises(LaesError, match=f"{named}.*docs/files.md"):
        read(INPUTS / name)


def test_a_graph_is_no_network():
    with pytest.raises(LaesError, match="DIMACS.*interference.graph"):
        get_network(INPUTS / "weighted.col")


def test_a_dataframe_brings_its_names():
    frame = pd.DataFrame({"door": [1, 0], "roof": [1, 1]})
    assert (Trace(frame).names, bits(Trace(frame))) == (("door", "roof"), "11 01")
    assert ValueTrace(frame / 2).names == ("door", "roof")
    with pytest.raises(LaesError, match="set_index"):
        Trace(frame.assign(slot=[0, 1]))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"links": ["a", "c"]}, "no column 'c'"),
        ({"lnks": ["a"]}, "Did you mean 'links'"),
        ({"links": ["a", "a"]}, "twice"),
        ({"links": [7]}, "no column 7"),
        (["a"], "must map roles"),
    ],
)
def test_wrong_columns_are_named(columns, message, tmp_path):
    with pytest.raises(LaesError, match=message):
        Trace.read(written(tmp_path, "a,b\n1,0\n"), columns=columns)


def test_chosen_links_come_in_the_order_given(tmp_path):
    trace = Trace.read(written(tmp_path, "a,b,c\n1,0,9\n"), columns={"links": ["b", "a"]})
    np.testing.assert_array_equal(trace.on, [[False, True]])
    assert trace.names == ("b", "a")


@pytest.mark.parametrize("chosen", [None, slice(None), slice(1)], ids=["unsaid", "all", "one"])
def test_the_calls_to_read_a_wide_trace_grow_only_as_its_links_do(tmp_path, chosen):
    def calls(links):
        names = [f"l{link}" for link in range(links)]
        rows = [["slot", *names], *([str(slot), *"01" * (links // 2)] for slot in range(3))]
        (path := tmp_path / "wide.csv").write_text("\n".join(map(",".join, rows)))
        with cProfile.Profile() as profile:
            Trace.read(path, columns=chosen and {"links": names[chosen]})
        return pstats.Stats(profile).total_calls

    assert calls(400) < 5 * calls(100)
