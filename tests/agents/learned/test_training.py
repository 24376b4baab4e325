import itertools
import os
import re
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from gymnasium import wrappers

import laes_agents
from helpers import assert_same_metrics, episode, make, random_edges
from laes_agents import load, train
from laes_agents.learned.algorithms import ACTIONS
from laes_agents.learned.policy.format2_bids import write_weights
from laes_agents.learned.policy.format2_inputs import FEATURES
from laes_agents.learned.policy.net import net_table
from laes_agents.learned.sb3.hyperparameters import ALGORITHMS
from laes_agents.learned.sb3.paired_env import PairedVecEnv
from laes_agents.learned.sb3.training import Training
from laes_gym import AtMost, ConflictGraph, LaesError, Wrapped, evaluate
from laes_gym.auctions.prices import prices
from laes_gym.simulator.settings import Settings
from laes_gym.storage import archive

SHIPPED_POLICY = Path(laes_agents.__file__).parent / "learned" / "policy" / "pretrained-2.npz"

pytestmark = pytest.mark.usefixtures("small_budgets")


@pytest.fixture(scope="module")
def short_training():
    """The training, its torch model after a few updates, and its agent before any."""
    training = Training([Settings("random", horizon=200)], "per-link", 0, 60_000)
    model = training.new_model()
    untrained = training.agent(model)
    return training, model.learn(training.steps * model.laes_envs_a_run), untrained


@pytest.mark.slow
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


def test_torch_free_weights_equal_the_torch_models_bids(short_training):
    _, model, _ = short_training
    features, weights = model.env.reached[:1000, :FEATURES].copy(), np.empty(1000)
    write_weights(net_table(model.policy.layers()), features.T.copy(), weights)
    bids = model.policy.q_net.bids(torch.from_numpy(features)).detach().numpy()
    assert (bids > 0.01).mean() > 0.9
    np.testing.assert_allclose(weights[bids > 0.01], bids[bids > 0.01], atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_links_price_is_what_serving_it_costs_its_rivals(seed):
    rng = np.random.default_rng(seed)
    for interference in (AtMost(1 + seed), ConflictGraph(6, random_edges(rng, 6, 0.4))):
        bids, feasible = rng.random(6) * (rng.random(6) < 0.8), interference.schedules(6)
        for link, price in enumerate(prices(interference, bids[None])[0]):
            others = feasible @ (bids * (np.arange(6) != link))
            assert price == pytest.approx(others.max() - others[feasible[:, link]].max())


def test_the_policy_is_blind_to_the_order_of_links():
    env = make(horizon=200, action="binary", observation="dict", memory=True)
    agent, order = laes_agents.pretrained(env), np.random.default_rng(0).permutation(10)
    for seen, action, _, _ in episode(env, agent, seed=0)[100:]:
        moved = {key: part if key == "slot" else part[order] for key, part in seen.items()}
        np.testing.assert_array_equal(agent.predict(moved)[0], action[order])


def weights_of(agent):
    if hasattr(agent, "layers"):
        return np.concatenate([layer.ravel() for layer in agent.layers])
    return agent.policy.parameters_to_vector()


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_each_algorithm_learns_on_one_thread_saves_and_loads(algorithm, tmp_path, monkeypatch):
    observation = "links" if algorithm == "equivariant-ppo" else "flat"
    env, threads = make(horizon=20, action=ACTIONS[algorithm][0], observation=observation), []
    steps, agent = 300 if algorithm == "sac" else 5200, Training.agent
    training = Training([env], algorithm, 0, steps)
    untrained = training.agent(training.new_model())
    monkeypatch.setattr(
        Training, "agent", lambda *it: threads.append(torch.get_num_threads()) or agent(*it)
    )
    torch.set_num_threads(2)
    trained = train(env, algorithm=algorithm, steps=steps, out=tmp_path)
    assert (set(threads), torch.get_num_threads()) == ({1}, 2)
    torch.set_num_threads(1)
    assert 0 < np.abs(weights_of(trained) - weights_of(untrained)).max() < 0.5
    loaded = load(tmp_path, env)
    assert_same_metrics(*(evaluate(env, {"it": it}, runs=3) for it in (trained, loaded)))


def test_stable_baselines_algorithms_train_behind_wrappers():
    def wrap(env):
        return wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2))

    env = make(horizon=20)
    model = train(wrap(env), algorithm="a2c", steps=1)
    assert model.observation_space.shape == (102,)
    assert_same_metrics(
        evaluate(wrap(env), {"it": model}, 2), evaluate(env, {"it": Wrapped(model, wrap)}, 2)
    )
    with pytest.raises(LaesError, match="cannot apply FlattenObservation"):
        train(wrap(env))


def test_one_seed_gives_one_policy():
    env = make("nonfading", horizon=20)
    first, again, other = (weights_of(train(env, seed, steps=1)) for seed in (0, 0, 1))
    np.testing.assert_array_equal(first, again)
    assert (first != other).any()


@pytest.mark.slow
def test_ctrl_c_loses_nothing_and_its_advice_is_true(laes, tmp_path, monkeypatch):
    calls, step = itertools.count(1), PairedVecEnv.step_wait

    def counted(self):
        if next(calls) == 7:
            os.kill(os.getpid(), signal.SIGINT)
        return step(self)

    monkeypatch.setattr(PairedVecEnv, "step_wait", counted)
    each = Training([Settings("nonfading")], "per-link", 0, 1).new_model().env.runs
    arguments = f"train --network nonfading --horizon 20 --runs 2 --steps {10 * each}".split()
    code, _, errors = laes(*arguments, "--overwrite")
    assert (code, "The same command, without --overwrite, goes on" in errors) == (130, True)
    assert f"{10 * each:,} steps" in laes(*arguments)[1]
    assert next(calls) == 11
    with pytest.raises(LaesError, match="seed is 0 there and 1 here"):
        train(make("nonfading", horizon=20, action="priority"), seed=1, out="out/train/seed0")


@pytest.mark.slow
def test_the_command_trains_on_tasks_side_by_side_and_ends_with_the_suites_table(
    laes, blank_pictures
):
    code, output, _ = laes(
        *["train", "LAES-Blind-v0", "urgent", "--steps", "1", "--seeds", "2", "--runs", "3"]
    )
    assert code == 0
    assert re.findall(r"\| (\w+) +\| +per-link \[2 seeds\]", output) == ["Blind", "Urgent"]


def test_the_command_trains_seeds_draws_the_curve_and_scores(laes, tmp_path):
    arguments = "--network nonfading --horizon 30 --steps 1 --seeds 2 --runs 5 --eval-horizon 40"
    code, output, _ = laes("train", *arguments.split(), "--tensorboard", "--workers", 1)
    assert code == 0
    assert output.count("per-link [2 seeds]") == output.count("tuned LAES [eta") == 1
    assert "nonfading: 5 runs of 40 slots" in output
    assert (tmp_path / "out/train/learning.png").exists()
    assert list(tmp_path.glob("out/train/tensorboard/*/events*"))
    assert laes("evaluate", "--agent", "out/train/seed1/policy.npz", "--runs", 2)[0] == 0


def test_the_shipped_file_is_small_holds_no_pickle_and_names_its_command():
    assert SHIPPED_POLICY.stat().st_size < 100_000
    with np.load(SHIPPED_POLICY, allow_pickle=False) as stored:
        assert all(stored[name].dtype != object for name in stored)
        assert b'"format_version": 2' in stored["document"].tobytes()
    assert (
        laes_agents.pretrained(make()).training["command"].startswith("python -m scripts.pretrain")
    )


def test_a_cut_off_newer_or_foreign_policy_file_says_what_would_work(tmp_path):
    path, policy = tmp_path / "policy.npz", laes_agents.pretrained(make()).arguments()
    path.write_bytes(SHIPPED_POLICY.read_bytes()[:3000])
    with pytest.raises(LaesError, match="cut off.*Copy it again"):
        load(path, make())
    for kind, version, change, message in [
        ("policy", 5, {}, "Upgrade laes-gym"),
        ("result", 1, {}, "give the path of a policy"),
        ("policy", 1, {}, "not the weights"),
        ("policy", 2, {"layers": policy["layers"][1:]}, "not the weights"),
    ]:
        archive.write(path, kind, version, policy | change)
        with pytest.raises(LaesError, match=message):
            load(path, make())


def test_a_missing_extra_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    with pytest.raises(ImportError, match=r'pip install ".\[rl\]"'):
        train(make())
