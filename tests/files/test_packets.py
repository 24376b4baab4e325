"""Packet logs."""

import numpy as np
import pytest

from helpers import INPUTS, bits, written
from laes_gym import LaesError, Trace, get_network


def log(folder, numbers, name="log.csv"):
    return written(folder, "\n".join(["seq", *map(str, numbers)]), name)


def test_a_missing_number_is_off():
    trace = Trace.from_packets(INPUTS / "packet-log.csv")
    assert (bits(trace), trace.names) == ("11 10 00 11", ("a", "b"))
    assert bits(Trace.from_packets(INPUTS / "one-link-log.txt")) == "1 1 0 1 1"
    assert bits(Trace.from_packets(INPUTS / "packet-log.csv", threshold=-80)) == "11 00 00 11"


def test_a_file_for_each_link_in_python_and_in_toml(tmp_path):
    paths = [log(tmp_path, [0, 2], "door.log"), log(tmp_path, [1, 2], "roof.log")]
    trace = Trace.from_packets(paths)
    assert (bits(trace), trace.names) == ("10 01 11", ("door", "roof"))
    for given in ('"*.log"', '["door.log", "roof.log"]', '{door = "door.log", roof = "roof.log"}'):
        toml = f'values = [1, 1]\n[channels]\npackets = {given}\ncolumns = {{seq = "seq"}}'
        channels = get_network(written(tmp_path, toml, "net.toml")).channels
        assert (bits(channels), channels.names) == (bits(trace), trace.names)


@pytest.mark.parametrize(
    ("numbers", "expected", "told"),
    [
        ([0, 1, 1, 3], "1101", "repeated packets"),
        ([10, 11, 13, 12, 15], "111101", "late packets"),
        ([253, 255, 0, 2], "101101", "wraps at 256"),
        ([65534, 65535, 1], "1101", "wraps at 65,536"),
        ([40, 41, 43, 0, 1, 3], "11011101", "restarts"),
    ],
)
def test_a_counter_that_steps_back_is_followed_aloud(numbers, expected, told, tmp_path):
    with pytest.warns(UserWarning, match=told):
        assert bits(Trace.from_packets(log(tmp_path, numbers))).replace(" ", "") == expected


@pytest.mark.parametrize("wrap", [256, 4096, 2**16, 1000])
def test_random_logs_give_back_their_trace(wrap, tmp_path):
    rng = np.random.default_rng(wrap)
    for _ in range(10):
        on = rng.random((600, 3)) < rng.uniform(0.6, 1, 3)
        on[[0, -1], 0], first = True, wrap - rng.integers(20, 200)
        rows = [
            f"n{link},{(first + slot) % wrap}"
            for slot, link in np.argwhere(on)
            for _ in range(1 + (rng.random() < 0.05))
        ]
        path = written(tmp_path, "\n".join(["node,seq", *rows]))
        with pytest.warns(UserWarning, match="wraps at"):
            trace = Trace.from_packets(path, wrap=wrap if wrap == 1000 else None)
        np.testing.assert_array_equal(trace.on, on)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("seq,node,success\n0,a,1\n1,a,0\n", 'columns=.*"on": "success"'),
        ("seq,src,dst\n0,a,x\n0,a,y\n", "several receivers"),
        ("when,what\n0,5\n1,6\n", "`columns`"),
        ("seq\n1\n2.5\n", "line 3: .*sequence number"),
        ("seq\n900\n901\n902\n700\n701\n", "line 5: .*wrap="),
        ("seq\n0\n900000000\n", "over the limit"),
    ],
)
def test_an_unclear_log_is_refused(content, message, tmp_path):
    with pytest.raises(LaesError, match=message):
        Trace.from_packets(written(tmp_path, content))


@pytest.mark.parametrize("slip", ["DOOR", "door."])
def test_a_slip_in_a_name_makes_no_new_link_whatever_the_columns(slip, tmp_path):
    written(tmp_path, f"seq,node\n0,{slip}\n1,door\n2,door\n", "log.csv")
    keys = '[channels]\npackets = "log.csv"\ncolumns = {seq = "seq", link = "node"}\n'
    with pytest.raises(LaesError, match="may be one link.*exact_names = true"):
        get_network(written(tmp_path, keys, "network.toml"))
    network = get_network(written(tmp_path, f"{keys}exact_names = true\n", "network.toml"))
    assert set(network.names) == {slip, "door"}
