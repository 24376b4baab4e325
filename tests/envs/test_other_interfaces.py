"""Collisions, the PettingZoo env and vector rewards."""

import sys

import numpy as np
import pytest

import laes_gym
from helpers import make
from laes_agents import Aloha, MaxAgeFirst, train
from laes_gym import AtMost, Battery, ConflictGraph, LaesError, Network, evaluate, parallel_env

pettingzoo_test = pytest.importorskip("pettingzoo.test.parallel_test")

PATH = Network([0.9, 0.5, 0.2], [1, 1, 0.5], ConflictGraph(3, [(0, 1), (1, 2)]))
NETWORKS = [Network(channels=[1] * 4, interference=AtMost(2)), PATH, "harvest"]


@pytest.mark.parametrize("observation", ["flat", "dict"])
@pytest.mark.parametrize("network", NETWORKS)
def test_pettingzoos_own_checks(network, observation):
    from pettingzoo.test import parallel_api_test, parallel_seed_test

    arguments = {"network": network, "horizon": 30, "observation": observation}
    parallel_api_test(env := parallel_env(**arguments), 60)
    parallel_seed_test(lambda: parallel_env(**arguments), 20)
    assert env.observation_space("link_0").contains(env.reset()[0]["link_0"])
    assert env.state_space.contains(env.state())


def test_it_is_a_view_of_the_central_env():
    arguments = {"network": PATH, "observation": "dict", "age_cost": "quadratic"}
    own, shared = (parallel_env(shared_reward=it, **arguments) for it in (False, True))
    central, rng = make(**arguments, action="binary", collisions=True), np.random.default_rng(0)
    for env in (own, shared, central):
        env.reset(seed=3)
    for a, b, c in rng.integers(2, size=(50, 3)).tolist():
        actions = {"link_0": a, "link_1": b, "link_2": c}
        (seen, rewards, *_), (whole, reward, *_) = own.step(actions), central.step([a, b, c])
        assert [sum(rewards.values()), shared.step(actions)[1]["link_1"]] == pytest.approx(
            [reward] * 2
        )
        assert [it["age"].item() for it in seen.values()] == whole["age"].tolist()
        assert [it["rivals"].item() for it in seen.values()] == [b, a + c, b]
        assert {it.size for it in seen["link_0"].values()} == {1}


@pytest.mark.parametrize(
    ("actions", "cause"),
    [
        ({"link_0": 1, "link_1": 0}, "no action for link_2"),
        ({"link_0": 1, "link_1": 0, "link_9": 0}, "Unknown agent 'link_9'"),
        ({"link_0": 1, "link_1": 0, "link_2": 2}, "outside the action space"),
    ],
)
def test_a_bad_action_changes_nothing(actions, cause):
    env = parallel_env(network=PATH)
    env.reset(seed=0)
    before = env.state()
    with pytest.raises(LaesError, match=cause):
        env.step(actions)
    np.testing.assert_array_equal(env.state(), before)


class EveryThird:
    def __init__(self):
        self.count = 0

    def __call__(self, seen):
        self.count += seen[0] > 0
        return int(self.count % 3 == 0)


def test_evaluate_gives_what_a_plain_loop_does_with_a_copy_for_each_link():
    env = parallel_env(network=PATH, horizon=40)
    results = evaluate(
        env, {"mine": EveryThird(), "ALOHA": Aloha(env), "central": MaxAgeFirst(env)}, 2
    )
    for run, seed in enumerate((0, None)):
        (seen, _), total = env.reset(seed=seed), 0
        policies = {agent: EveryThird() for agent in env.agents}
        while env.agents:
            seen, rewards, *_ = env.step({it: policies[it](seen[it]) for it in env.agents})
            total += sum(rewards.values())
        assert results["mine"].reward[run] == pytest.approx(total / 40)
    assert results["ALOHA"].collision_ratio.all() and not results["central"].collision_ratio.any()


def test_a_collision_uses_energy_and_a_repair_is_reported():
    network = Network(channels=[1, 1], mechanisms=[Battery(1, 1)])
    played, repaired = (
        evaluate(
            make(network, horizon=20, action="binary", collisions=it),
            {"all": lambda seen: [1, 1]},
            1,
        )
        for it in (True, False)
    )
    assert not played["all"].state_means["charge"].any() and played["all"].collision_ratio == 1
    assert "repaired in 100% of slots" in str(repaired)


def test_ten_links_have_the_known_ages():
    env = make(Network(channels=[1] * 10), horizon=20_000, action="binary", collisions=True)
    agents = {
        "slotted": Aloha(env, 0.1),
        "threshold": Aloha(env, 0.25, 20),
        "central": MaxAgeFirst(env),
    }
    ages = [it.weighted_age.mean() for it in evaluate(env, agents, 50).values()]
    assert ages == pytest.approx([25.8, 16.0, 5.5], rel=0.01)


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    with pytest.raises(LaesError, match=r"pip install .*\[multiagent\]"):
        parallel_env()


def test_vector_rewards_work_with_mo_gymnasiums_wrappers():
    wrappers = pytest.importorskip("mo_gymnasium.wrappers")
    plain, env = make("wakeup", horizon=30), laes_gym.VectorReward(make("wakeup", horizon=30))
    env = wrappers.LinearReward(wrappers.MORecordEpisodeStatistics(env), np.array([1, 0.01]))
    plain.reset(seed=0)
    env.reset(seed=0)
    rewards = []
    for action in range(30):
        _, reward, _, _, info = env.step(action)
        rewards.append(plain.step(action)[1])
        assert reward == pytest.approx(rewards[-1])
        assert env.unwrapped.reward_space.contains(info["vector_reward"])
    assert info["episode"]["r"] @ [1, 0.01] == pytest.approx(sum(rewards), rel=1e-5)


@pytest.mark.rl
def test_train_does_not_pass_off_a_central_policy_as_a_distributed_one():
    with pytest.raises(LaesError, match="SuperSuit"):
        train(parallel_env())
