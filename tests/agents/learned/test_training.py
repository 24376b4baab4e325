import itertools
import os
import signal
import sys

import numpy as np
import pytest
import torch

import laes_agents
from helpers import assert_same_figures, episode, make
from laes_agents import load, train
from laes_agents.learned.algorithms import ALGORITHMS
from laes_agents.learned.link_env import LinkVecEnv
from laes_agents.learned.link_policy import LinkPolicy
from laes_agents.learned.training import Training
from laes_gym import AtMost, ConflictGraph, LaesError, Network, RandomNetwork, evaluate
from laes_gym.envs.observations import Observations
from laes_gym.simulator.settings import Settings
from laes_gym.storage import archive


@pytest.fixture(scope="module")
def short_training():
    """The training, its torch model after a few updates, and its agent before any."""
    training = Training([Settings("random", horizon=200)], "per-link", 0, 60_000)
    model = training.new_model()
    untrained = training.agent(model)
    return training, model.learn(training.steps), untrained


def test_a_short_training_improves_on_the_untrained_policy(short_training):
    training, model, untrained = short_training
    agents = {
        "before": untrained,
        "after": training.agent(model),
        "random": laes_agents.Random(training.settings),
    }
    results = evaluate(training.settings, agents, runs=64)
    assert results.difference("after", "before").low > 0
    assert results.difference("after", "random").low > 0.1


@pytest.mark.parametrize("links", [10, 23])
def test_torch_free_actions_equal_the_torch_models(short_training, links):
    training, model, _ = short_training
    env = make(RandomNetwork(links, AtMost(2)), horizon=400, action="binary")
    agent = LinkPolicy(env, **training.agent(model).arguments())
    # At first, links are alike and their tie is broken at random.
    steps = episode(env, agent, seed=0)[100:]
    known, _ = Observations(env.settings).known(np.array([step[0] for step in steps]))
    with torch.no_grad():
        priorities, _, _ = model.policy(
            torch.from_numpy(link_view(known, 0.01, 0)), deterministic=True
        )
    np.testing.assert_array_equal(priorities.numpy() > 0, [step[1] for step in steps])


def test_the_policy_is_blind_to_the_order_of_links():
    env = make(horizon=200, action="binary", observation="dict")
    agent, order = laes_agents.pretrained(env), np.random.default_rng(0).permutation(10)
    for seen, action, _, _ in episode(env, agent, seed=0)[100:]:
        moved = {key: part if key == "slot" else part[order] for key, part in seen.items()}
        np.testing.assert_array_equal(agent.predict(moved)[0], action[order])


def test_sampled_schedules_have_the_chances_that_training_assumes_and_are_played():
    graph = ConflictGraph(4, [(0, 1), (1, 2), (2, 3)])
    settings = Settings(Network([0.5] * 4, interference=graph))
    policy = Training([settings], "per-link", 0, 1).new_model().policy
    scores = torch.tensor([0.5, 0.0, -0.5, 1.0])
    policy.scores = lambda view: scores.expand(len(view), 4)
    envs = LinkVecEnv([settings], 4096, 0)
    view = torch.from_numpy(envs.reset())
    with torch.no_grad():
        actions, _, logs = policy(view)
        torch.testing.assert_close(policy.evaluate_actions(view, actions)[1], logs)
    _, first, counts = np.unique(actions.numpy(), axis=0, return_index=True, return_counts=True)
    assert len(first) == 6  # Three full schedules, each drawn in two orders.
    np.testing.assert_allclose(counts / 4096, logs[first].exp(), atol=0.03)
    after = envs.step(actions.numpy())[0]
    np.testing.assert_array_equal(after[..., 3] < view[..., 3].numpy(), actions.numpy() > 0)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_each_algorithm_trains_on_one_thread_saves_and_loads(algorithm, tmp_path, monkeypatch):
    monkeypatch.setattr("laes_agents.learned.training._CURVE_POINTS", 1)
    env, threads, agent = (
        make(horizon=20, action=ALGORITHMS[algorithm].actions[0]),
        [],
        Training.agent,
    )
    monkeypatch.setattr(
        Training, "agent", lambda *it: threads.append(torch.get_num_threads()) or agent(*it)
    )
    torch.set_num_threads(2)
    trained = train(env, algorithm=algorithm, steps=5200, out=tmp_path)
    assert (set(threads), torch.get_num_threads()) == ({1}, 2)
    torch.set_num_threads(1)
    loaded = load(tmp_path / ("policy.npz" if algorithm == "per-link" else "model.zip"), env)
    assert_same_figures(*(evaluate(env, {"it": it}, runs=3) for it in (trained, loaded)))


def test_one_seed_gives_one_policy():
    env = make("nonfading", horizon=20)
    first, again, other = (train(env, seed, steps=1).layers[0] for seed in (0, 0, 1))
    np.testing.assert_array_equal(first, again)
    assert (first != other).any()


def test_ctrl_c_loses_nothing_and_training_goes_on(tmp_path, monkeypatch):
    env, calls, step = make("nonfading", horizon=20), itertools.count(1), LinkVecEnv.step_wait

    def counted(self):
        if next(calls) == 130:
            os.kill(os.getpid(), signal.SIGINT)
        return step(self)

    monkeypatch.setattr(LinkVecEnv, "step_wait", counted)
    with pytest.raises(KeyboardInterrupt):
        train(env, steps=128 * 194, out=tmp_path)
    assert train(env, steps=128 * 194, out=tmp_path).training["steps"] == 128 * 194
    assert next(calls) == 195
    with pytest.raises(LaesError, match="seed is 0 there and 1 here"):
        train(env, seed=1, steps=128 * 194, out=tmp_path)


def test_the_command_trains_seeds_draws_the_curve_and_scores_with_links_shuffled(laes, tmp_path):
    arguments = "--network nonfading --horizon 30 --steps 1 --seeds 2 --runs 5 --eval-horizon 40"
    code, output, _ = laes("train", *arguments.split(), "--tensorboard")
    assert code == 0
    assert output.count("per-link [2 seeds]") == output.count("tuned LAES [eta") == 2
    assert "links shuffled: 5 runs of 40 slots" in output
    assert (tmp_path / "out/train/learning.png").exists()
    assert list(tmp_path.glob("out/train/tensorboard/*/events*"))
    assert laes("evaluate", "--agent", "out/train/seed1/policy.npz", "--runs", 2)[0] == 0


def test_the_shipped_file_is_small_holds_no_pickle_and_names_its_command():
    assert SHIPPED_POLICY.stat().st_size < 10_000
    with np.load(SHIPPED_POLICY, allow_pickle=False) as stored:
        assert all(stored[name].dtype != object for name in stored)
        assert b'"format_version": 1' in stored["document"].tobytes()
    assert (
        laes_agents.pretrained(make()).training["command"].startswith("python -m scripts.pretrain")
    )


def test_a_cut_off_newer_or_foreign_policy_file_says_what_would_work(tmp_path):
    path, policy = tmp_path / "policy.npz", laes_agents.pretrained(make()).arguments()
    path.write_bytes(SHIPPED_POLICY.read_bytes()[:3000])
    with pytest.raises(LaesError, match="cut off.*Copy it again"):
        load(path, make())
    for kind, version, change, message in [
        ("policy", 2, {}, "Upgrade laes-gym"),
        ("result", 1, {}, "give the path of a policy"),
        ("policy", 1, {"layers": policy["layers"][1:]}, "not the weights"),
    ]:
        archive.write(path, kind, version, policy | change)
        with pytest.raises(LaesError, match=message):
            load(path, make())


def test_a_missing_extra_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    with pytest.raises(ImportError, match=r'pip install ".\[rl\]"'):
        train(make())
