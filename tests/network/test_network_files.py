import pytest

from laes_gym import (
    AtMost,
    Beta,
    ConflictGraph,
    Constant,
    Drifting,
    GilbertElliott,
    LaesError,
    Network,
    ScheduleList,
    Trace,
    ValueTrace,
    get_network,
)

FILES = {
    "links.csv": "link,value\na,0.9\nb,0.5\n",
    "on.csv": "b,a\n1,0\n1,1\n",
    "worth.csv": "a,b\n0.5,0.25\n",
    "at.csv": "link,x,y\na,0,0\nb,3,4\n",
    "g.col": "p edge 2 1\ne 1 2\n",
    "wider.csv": "link,value,age_weight,arrival\na,0.9,4,0.25\nb,0.5,1,1\n",
    "rssi.csv": "temp,b,a\n20,-60,-90\n21,-70,-80\n",
    "gps.csv": "mote,north,east\na,47.0,8.0\nb,47.00004,8.0\n",
    "edges.txt": "b a\n",
}
WIDER = Network([0.9, 0.5], names="ab", age_weights=[4, 1], arrivals=[0.25, 1])


def read(folder, toml):
    (folder / "data").mkdir()
    for name, content in FILES.items():
        (folder / "data" / name).write_text(content)
    (folder / "net.toml").write_text(toml)
    return get_network(folder / "net.toml")


@pytest.mark.parametrize(
    ("toml", "expected"),
    [
        (
            "values = [0.9, 0.5]\nchannels = [1, 0.5]\ninterference = 2\nchannel_known = false",
            Network([0.9, 0.5], [1, 0.5], AtMost(2), channel_known=False),
        ),
        (
            'links = "data/links.csv"\n[channels]\ntrace = "data/on.csv"\nstart = 1\n'
            '[interference]\npositions = "data/at.csv"\nradius = 5',
            Network(
                [0.9, 0.5],
                Trace([[0, 1], [1, 1]], "ab", start=1),
                ConflictGraph(["a", "b"], ["ab"]),
            ),
        ),
        (
            "[values]\na = [1, 2]\nb = [3, 4]\n"
            "[channels]\non_to_off = 0.1\noff_to_on = [0.2, 0.3]\n"
            '[interference]\ngraph = "data/g.col"',
            Network(
                Beta([1, 2], [3, 4]), GilbertElliott(0.1, [0.2, 0.3]), ConflictGraph(2, [(0, 1)])
            ),
        ),
        (
            'names = ["a", "b"]\nvalues.constant = [1, 0]\ninterference.schedules = [["a", "b"]]',
            Network(Constant([1, 0]), interference=ScheduleList(["a", "b"], [[0, 1]])),
        ),
        (
            'values.trace = "data/worth.csv"\ninterference.edges = [["a", "b"]]',
            Network(ValueTrace([[0.5, 0.25]], "ab"), None, ConflictGraph(["a", "b"], [(0, 1)])),
        ),
        ('links = "data/wider.csv"', WIDER),
        (
            'names = ["a", "b"]\nvalues = [0.9, 0.5]\nage_weights = [4, 1]\narrivals = [0.25, 1]',
            WIDER,
        ),
        ("values = {means = [0.9, 0.5], drift = 0.1}", Network(Drifting([0.9, 0.5], 0.1))),
        (
            'links = "data/links.csv"\n[channels]\ntrace = "data/rssi.csv"\nthreshold = -85\n'
            'columns.links = ["a", "b"]\n[interference]\npositions = "data/gps.csv"\nradius = 5\n'
            'columns = {link = "mote", lat = "north", lon = "east"}',
            Network([0.9, 0.5], Trace([[0, 1], [1, 1]], "ab"), ConflictGraph(["a", "b"], ["ab"])),
        ),
        (
            'links = "data/links.csv"\ninterference.graph = "data/edges.txt"',
            Network([0.9, 0.5], None, ConflictGraph(["a", "b"], ["ab"])),
        ),
    ],
)
def test_a_toml_file_gives_the_network_built_in_python(toml, expected, tmp_path):
    assert read(tmp_path, toml) == expected
    assert expected != Network([0.9, 0.5])


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("values = [1]\n\nchanels = [1]", "net.toml, line 3: .*Did you mean 'channels'"),
        ("values = [1]\n[interference]\nat_mots = 1", "line 3: .*Did you mean 'at_most'"),
        ("values = [1, 1]\nchannels = [1]", "net.toml.*values has 2, channels has 1"),
        ("channels = [1]\nvalues = [1.5]", r"line 2: values\[0\] is 1.5"),
        ('links = "data/links.csv"\ninterference.edges = [["a", "c"]]', "line 2: Unknown link 'c'"),
        ('values = [1]\nchannels.trace = "none.csv"', "none.csv: cannot be read"),
        ("interference = 1", "values are missing"),
        ("values = [1", "not valid TOML"),
    ],
)
def test_a_wrong_toml_file_names_file_line_and_cause(toml, message, tmp_path):
    with pytest.raises(LaesError, match=message):
        read(tmp_path, toml)
