from helpers import ROOT, written


def test_it_shows_what_was_read_and_what_was_skipped(laes, tmp_path):
    written(tmp_path, "Roof log\nb,a\n1,1\n0,1\n1,0\n0,0\n", "on.csv")
    written(tmp_path, "link,x,y,notes\na,0,0,hall\nb,3,0,roof\n", "at.csv")
    toml = 'values = [0.9, 0.25]\nchannels.trace = "on.csv"\n'
    written(tmp_path, f'{toml}interference = {{positions = "at.csv", radius = 4}}', "net.toml")
    code, output, _ = laes("describe", "--network", "net.toml")
    rows = [line.replace(" ", "") for line in output.splitlines()[3:5]]
    assert (code, rows) == (0, ["|b|0.900|0.500|-1.000|1:a|", "|a|0.250|0.500|0.500|1:b|"])
    for told in ("Schedules are exact", "Skipped the columns 'notes'", "a comment: 'Roof log'"):
        assert told in output


def test_it_draws_the_graph_and_the_trace(laes, tmp_path):
    assert laes("describe", "--network", ROOT / "docs/example/network.toml", "--out", "o")[0] == 0
    assert sorted(path.name for path in tmp_path.glob("o/*.png")) == ["graph.png", "trace.png"]
