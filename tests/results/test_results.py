import csv

import matplotlib
import numpy as np
import pytest
from PIL import Image

import laes_gym
from helpers import THREE_LINKS, assert_same_metrics, make
from laes_agents import LAES, UCB, Whittle, WhittleOracle
from laes_gym import (
    ConflictGraph,
    GilbertElliott,
    LaesError,
    Network,
    evaluate,
    load_results,
)
from laes_gym.storage import archive


def measure(network="fading", runs=5, **settings):
    env = make(network, **{"horizon": 50, "action": "priority", **settings})
    return evaluate(env, {"LAES": LAES(env, 30), "told": WhittleOracle(env)}, runs=runs)


def rows(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_saved_results_open_whole_after_the_networks_files_are_gone(tmp_path):
    (tmp_path / "on.csv").write_text("a,b\n1,0\n0,1\n1,1\n")
    (tmp_path / "net.toml").write_text('values = [0.9, 0.1]\nchannels.trace = "on.csv"')
    results = measure(tmp_path / "net.toml")
    results.save(tmp_path / "run")
    (tmp_path / "on.csv").unlink()
    loaded = load_results(tmp_path / "run")
    assert_same_metrics(results, loaded)
    assert (loaded.settings, loaded.version, str(loaded)) == (
        results.settings,
        laes_gym.__version__,
        str(results),
    )


def test_an_earlier_result_is_overwritten_only_when_asked(tmp_path):
    measure(runs=2).save(tmp_path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        measure(runs=3).save(tmp_path)
    with pytest.raises(FileExistsError):
        measure(runs=3).to_csv(tmp_path / "runs.csv")
    assert load_results(tmp_path).runs == 2
    measure(runs=3).save(tmp_path, overwrite=True)
    assert load_results(tmp_path).runs == 3


def test_a_missing_cut_off_or_newer_file_says_so(tmp_path):
    with pytest.raises(LaesError, match="no results.npz"):
        load_results(tmp_path)
    measure().save(tmp_path)
    file = tmp_path / "results.npz"
    file.write_bytes(file.read_bytes()[:-100])
    with pytest.raises(LaesError, match="cut off"):
        load_results(tmp_path)
    archive.write(file, "result", 99, {})
    with pytest.raises(LaesError, match="version 99.*Upgrade"):
        load_results(tmp_path)


def test_csv_is_tidy_and_carries_settings_and_version(tmp_path):
    results = measure()
    results.save(tmp_path)
    runs = [row for row in rows(tmp_path / "runs.csv") if row["agent"] == "told"]
    assert [float(row["regret"]) for row in runs] == results["told"].regret.tolist()
    expected = {"network": "fading", "horizon": "50", "oracle": "True", "version": results.version}
    assert expected.items() <= runs[0].items()
    assert len(rows(tmp_path / "links.csv")) == 20
    assert float(rows(tmp_path / "curves.csv")[-1]["mean"]) == pytest.approx(
        results["told"].mean_age.mean()
    )


def test_names_stay_text_in_csv_tables_and_plots(tmp_path):
    env = make(Network([0.9, 0.1], names=["=SUM(A1)", r"$\oops{$"]), horizon=9)
    results = evaluate(env, {"[/bold] :smile:": UCB(env), r"_$\oops{$": UCB(env)}, runs=2)
    results.save(tmp_path)
    assert rows(tmp_path / "links.csv")[0]["link"] == "'=SUM(A1)"
    assert "[/bold] :smile:" in str(results)
    paths = results.plot(tmp_path)
    assert len(paths) == 8
    assert np.array(Image.open(paths[0])).std() > 10
    with pytest.raises(FileExistsError):
        results.plot(tmp_path)


def test_the_table_says_which_ceiling_it_uses_and_marks_oracles():
    assert "gap to optimum" in str(measure(THREE_LINKS))
    assert "gap to upper bound" in str(measure())
    assert "told [oracle]" in str(measure())
    assert "with a price for each link" in str(measure("random"))
    assert "told its own future" in str(measure(Network([0.5], GilbertElliott(0.1, 0.1))))


def test_a_mean_that_tops_the_ceiling_by_chance_is_explained():
    env = make(Network([0.5]), horizon=5)
    tables = [str(evaluate(env, {"it": UCB(env)}, runs=1, seed=seed)) for seed in range(12)]
    explained = ["can pass it by chance" in table for table in tables]
    assert explained == [" -0." in table for table in tables]
    assert 0 < sum(explained) < 12


def test_results_show_in_a_notebook_and_export():
    env = make(horizon=9)
    results = evaluate(env, {"a_1 <&>": UCB(env)}, runs=3)
    reward = str(results.interval("a_1 <&>"))
    assert f"<td>a_1 &lt;&amp;&gt;</td><td>{reward}</td>" in results._repr_html_()
    assert f"| a_1 <&> | {reward} |" in results.to_markdown()
    assert r"a\_1 $<$\&$>$ & " + reward.replace("±", r"$\pm$") in results.to_latex()
    assert [type(figure).__name__ for figure in results.plot()] == ["Figure"] * 4


def test_plots_of_many_agents_stay_readable_whatever_the_users_settings():
    env = make(horizon=9)
    results = evaluate(env, {f"an agent with a long name, {n}": UCB(env) for n in range(31)}, 2)
    with matplotlib.rc_context({"axes.formatter.use_mathtext": True}):
        for figure in results.plot():
            (axes,) = figure.axes
            assert axes.get_position().height * figure.get_figheight() > 2
            ticks = axes.get_xticklabels() + axes.get_yticklabels()
            assert not any("$" in tick.get_text() for tick in ticks)


def test_the_ceiling_of_random_networks_is_close_above_the_oracle():
    results = measure("random", runs=20, horizon=20_000)
    assert 0 < results.ceiling.value - results["told"].reward.mean() < 0.04


def test_approximate_results_say_so_everywhere(tmp_path):
    ring = ConflictGraph(70, [(link, (link + 1) % 70) for link in range(70)])
    env = make(Network([0.5] * 70, interference=ring), horizon=5, action="priority")
    results = evaluate(env, {"it": Whittle(env)}, runs=2, out=tmp_path)
    assert "regret are approximate" in str(load_results(tmp_path))
    assert results.summary()["it"]["approximate"]
    assert rows(tmp_path / "runs.csv")[0]["approximate"] == "True"
    assert "approximate" not in str(measure())


def test_one_run_has_no_interval_and_an_unknown_agent_gets_a_suggestion():
    results = measure(runs=1)
    assert results.summary()["LAES"]["intervals"]["reward"] is None
    assert "nan" not in str(results)
    assert "other" not in results
    with pytest.raises(KeyError, match="Did you mean 'told'"):
        results["tolt"]
