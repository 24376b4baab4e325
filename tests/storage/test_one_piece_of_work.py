"""A folder holds one piece of work. A load gives that whole and finished, or is refused."""

import errno
import json
import pathlib

import numpy as np
import pytest

import laes_agents
from helpers import make, mostly_slow
from laes_gym import LaesError, Network, evaluate, load_results
from laes_gym.evaluation import workers
from laes_gym.results.sweep import SweepResults

pytestmark = pytest.mark.usefixtures("small_budgets", "blank_pictures")
AGENTS = {"greedy": laes_agents.MaxAgeFirst}


def env_with(links, horizon=8):
    return make(Network(channels=[0.7] * links), horizon=horizon)


def evaluation(runs=3, horizon=8, **options):
    env = env_with(2, horizon)
    return evaluate(env, {"greedy": laes_agents.MaxAgeFirst(env)}, runs, **options)


def sweep(runs=3, horizon=8, values=(2, 3), **options):
    return laes_agents.sweep(
        lambda links: env_with(links, horizon), values, AGENTS, runs, **options
    )


def numbers_of(results):
    if isinstance(results, SweepResults):
        return [(value, numbers_of(part)) for value, part in results.items()]
    return results.settings.horizon, results["greedy"].reward.tolist()


def interrupt_at(monkeypatch, holder, name, call, error=KeyboardInterrupt):
    real, calls = getattr(holder, name), iter(range(10**9))

    def interrupting(*given):
        if next(calls) == call:
            raise error
        return real(*given)

    monkeypatch.setattr(holder, name, interrupting)


@pytest.mark.parametrize("seed", mostly_slow(range(30), 4))
def test_whatever_happens_a_load_gives_one_finished_piece_of_work(seed, tmp_path, monkeypatch):
    rng, tried, finished = np.random.default_rng(seed), [], None
    for _ in range(25):
        work = [evaluation, sweep][rng.integers(2)]
        size = {"runs": int(rng.choice([2, 3])), "horizon": int(rng.choice([8, 9]))}
        if work is sweep:
            size["values"] = [[2, 3], [2, 3, 4], [4]][rng.integers(3)]
        results, overwrite, is_saved = work(**size), rng.random() < 0.5, rng.random() < 0.3
        before = {path: path.read_bytes() for path in tmp_path.rglob("results.npz")}
        tried.append(numbers_of(results))
        with monkeypatch.context() as patch:
            if rng.random() < 0.4:
                error = [KeyboardInterrupt, RuntimeError][rng.integers(2)]
                interrupt_at(patch, pathlib.Path, "replace", rng.integers(14), error)
            try:
                if is_saved:
                    results.save(tmp_path, overwrite=overwrite)
                else:
                    work(**size, out=tmp_path, overwrite=overwrite, progress=False)
                finished = tried[-1]
            except FileExistsError:
                assert not overwrite
                is_kept = all(path.read_bytes() == content for path, content in before.items())
                finished = finished if is_kept else None
            except (KeyboardInterrupt, RuntimeError, UserWarning):  # The last is of a chart.
                finished = None
        try:
            loaded = numbers_of(load_results(tmp_path))
        except LaesError:
            assert finished is None
        else:
            assert loaded == finished if finished else loaded in tried


@pytest.mark.parametrize("again", [{"overwrite": True, "horizon": 9}, {"runs": 5}])
def test_an_interrupted_sweep_is_refused_as_unfinished_and_goes_on(again, tmp_path, monkeypatch):
    sweep(out=tmp_path)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt_at(patch, workers, "play", 1)
        sweep(out=tmp_path, **again)
    with pytest.raises(LaesError, match="unfinished"):
        load_results(tmp_path)
    resumed = sweep(out=tmp_path, **again | {"overwrite": False})
    assert numbers_of(load_results(tmp_path)) == numbers_of(resumed)


def test_more_values_extend_a_sweep_and_other_values_are_refused(tmp_path):
    first = sweep(out=tmp_path)
    with pytest.raises(LaesError, match="a sweep with the values at-2, at-3"):
        sweep(values=[4, 5], out=tmp_path)
    assert numbers_of(load_results(tmp_path)) == numbers_of(first)
    sweep(values=[2, 3, 4], out=tmp_path)
    assert list(load_results(tmp_path)) == [2, 3, 4]


def test_a_value_whose_folder_was_changed_is_not_mixed_in(tmp_path):
    sweep(out=tmp_path)
    evaluation(runs=5, out=tmp_path / "at-2")
    with pytest.raises(LaesError, match="at-2 was changed"):
        load_results(tmp_path)


def test_results_saved_over_an_evaluation_are_not_replaced_by_it(tmp_path):
    evaluation(out=tmp_path).save(tmp_path, overwrite=True)
    evaluation(out=tmp_path)  # Its own results are no other work.
    evaluation(horizon=9).save(tmp_path, overwrite=True)
    with pytest.raises(FileExistsError):
        evaluation(out=tmp_path)
    assert load_results(tmp_path).settings.horizon == 9


def test_a_sweep_is_not_saved_beside_an_evaluation(tmp_path):
    evaluation(out=tmp_path)
    with pytest.raises(FileExistsError):
        sweep().save(tmp_path)
    sweep().save(tmp_path, overwrite=True)
    assert list(load_results(tmp_path)) == [2, 3] and not (tmp_path / "runs.csv").exists()
    with pytest.raises(FileExistsError):
        evaluation(out=tmp_path)


@pytest.mark.parametrize("name", ["results.npz", "runs.csv"])
@pytest.mark.parametrize("length", [0, 1, 40])
def test_a_cut_off_file_is_made_again_from_the_blocks(name, length, tmp_path, monkeypatch):
    whole = evaluation(out=tmp_path)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:length])
    monkeypatch.setattr(workers, "play", None)
    evaluation(out=tmp_path)
    assert numbers_of(load_results(tmp_path)) == numbers_of(whole)


def test_a_file_that_is_open_in_a_spreadsheet_gets_a_true_account(tmp_path, monkeypatch):
    evaluation(out=tmp_path)
    replace = pathlib.Path.replace

    def as_on_windows(scratch, target):
        if target.name == "links.csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(scratch, target)

    with monkeypatch.context() as patch:
        patch.setattr(pathlib.Path, "replace", as_on_windows)
        with pytest.raises(LaesError, match="links.csv.*Only runs.csv had been replaced.*close it"):
            evaluation(runs=5, out=tmp_path)
    assert load_results(tmp_path / "results.npz").runs == 3
    evaluation(runs=5, out=tmp_path)
    assert load_results(tmp_path).runs == 5


def test_a_file_system_without_locks_works(tmp_path, monkeypatch):
    def no_locks(*given):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_locks)
    assert numbers_of(evaluation(out=tmp_path)) == numbers_of(load_results(tmp_path))


def test_another_version_of_python_is_named_as_the_cause(tmp_path):
    evaluation(out=tmp_path)
    claim = json.loads((tmp_path / "contents.json").read_text())
    claim["python"], claim["agents"]["greedy"][0]["model"] = "3.10", "0" * 16
    (tmp_path / "contents.json").write_text(json.dumps(claim))
    with pytest.raises(LaesError, match="begun with Python 3.10"):
        evaluation(out=tmp_path)


def test_an_earlier_releases_sweep_is_moved_aside_whole(tmp_path):
    first = sweep(out=tmp_path)
    claim = {"format_version": 2, "version": "0.4.0", "work": "a sweep", "settings": {"seed": 0}}
    (tmp_path / "contents.json").write_text(json.dumps(claim | {"amounts": {}, "agents": {}}))
    assert numbers_of(load_results(tmp_path)) == numbers_of(first)
    with pytest.warns(UserWarning, match="version-0.4.0"):
        sweep(values=[3, 4], out=tmp_path)
    assert numbers_of(load_results(tmp_path / "version-0.4.0")) == numbers_of(first)
