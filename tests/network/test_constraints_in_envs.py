"""Constraints in the envs, in files and in results."""

import gymnasium as gym
import numpy as np
import pytest

import laes_agents
import laes_gym
from laes_gym import AtMost, Battery, Constraint, LaesError, Network, State

LIMITS = [
    Constraint("sent", at_most=[0.2, None, 0]),
    Constraint("charge", at_least=2.5, shared=True, name="reserve"),
    Constraint("age", at_most=4, observed=False),
]


def network(constraints=LIMITS):
    options = {"mechanisms": [Battery(3, 0.4)], "min_delivery": 0.01, "constraints": constraints}
    return Network([0.9, 0.5, 0.2], [0.8, 0.5, 0.9], AtMost(2), **options)


def make(constraints=LIMITS, **modes):
    usual = {"action": "binary", "observation": "dict", "horizon": 30}
    return gym.make("LAES-v0", network=network(constraints), **usual | modes)


def test_debts_add_up_the_costs_and_nothing_else_changes():
    env, plain = make(), make(())
    before, info = env.reset(seed=1)
    plain.reset(seed=1)
    assert "debt_of_age" not in before and not info["costs"]["age"].any()
    env.action_space.seed(0)
    sent = np.zeros(3)
    reserve = 0
    for slot in range(1, 31):
        action = env.action_space.sample()
        after, reward, _, _, info = env.step(action)
        _, plain_reward, _, _, plain_info = plain.step(action)
        assert (reward, info["cost"]) == (plain_reward, plain_info["cost"])
        charge = before["charge"] - info["sent"]
        costs = [info["sent"], charge, after["age"], info["delivered"]]
        assert np.array_equal(list(info["costs"].values()), costs)
        sent += info["sent"]
        reserve += 2.5 - charge.sum()
        assert np.allclose(after["debt_of_sent"], [sent[0] - 0.2 * slot, 0, sent[2]])
        assert np.allclose(after["debt_of_reserve"], reserve)
        before = after


def test_the_other_envs_give_the_same_costs():
    env = make()
    env.reset(seed=4)
    wanted = env.step([1, 0, 1])[4]["costs"]
    vector = gym.make_vec("LAES-v0", 2, network=network(), action="binary")
    listed = gym.wrappers.vector.DictInfoToList(vector)
    listed.reset(seed=3)
    np.testing.assert_equal(listed.step([[1, 0, 1]] * 2)[4][1]["costs"], wanted)
    pytest.importorskip("pettingzoo")
    parallel = laes_gym.parallel_env(network=network())
    parallel.reset(seed=4)
    info = parallel.step({"link_0": 1, "link_1": 0, "link_2": 1})[4]["link_2"]
    assert info["costs"] == {name: costs[2] for name, costs in wanted.items()}
    pytest.importorskip("stable_baselines3")
    envs = laes_agents.make_sb3_env(env, 2, seed=3)
    envs.reset()
    np.testing.assert_equal(envs.step(np.array([[1, 0, 1]] * 2))[3][1]["costs"], wanted)


def test_results_keep_their_averages_marks_and_bound(tmp_path):
    limits = [Constraint("sent", at_most=[0.2, None, 0.1]), LIMITS[1]]
    env = make(limits, action="weight", horizon=300, shuffle_links=True)
    results = laes_gym.evaluate(env, {"UCB": laes_agents.UCB(env)}, runs=20)
    table = str(results)
    assert "UCB [misses sent] [misses reserve]" in table and "reserve (sum over links)" in table
    assert f"{results['UCB'].attempt_ratio[:, 2].mean():.3f}"[:4] in table
    results.save(tmp_path)
    loaded = laes_gym.load_results(tmp_path)
    assert str(loaded) == table and loaded.settings.network == network(limits)
    assert np.array_equal(loaded["UCB"].averages["reserve"], results["UCB"].state_means["charge"])


def test_the_noise_of_the_worst_link_is_no_miss():
    def table(needed):
        links = Network(channels=[0.5] * 10, channel_known=False, min_delivery=[needed] * 9 + [0])
        env = gym.make("LAES-v0", network=links)
        return str(laes_gym.evaluate(env, {"turns": laes_agents.RoundRobin(env)}))

    assert "[misses" not in table(0.049) and "[misses min_delivery]" in table(0.055)


def test_a_network_file_holds_them(tmp_path):
    file = tmp_path / "network.toml"
    file.write_text(
        'channels = [0.5, 0.9]\n[[constraints]]\nquantity = "sent"\nat_most = [0.1, "free"]\n'
    )
    assert laes_gym.get_network(file).constraints == (Constraint("sent", [0.1, None]),)
    file.write_text(file.read_text().replace("at_most", "atmost"))
    with pytest.raises(LaesError, match="line 2.*at_most"):
        laes_gym.get_network(file)


class Queue(laes_gym.Mechanism):
    ages = State(0, size=3)


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        (lambda: [Constraint("send", 1)], "'sent'"),
        (lambda: [Constraint("ages", 1)], "is an array"),
        (lambda: [Constraint("sent")], "either at_most or at_least"),
        (lambda: [Constraint("sent", 1, 0)], "either at_most or at_least"),
        (lambda: [Constraint("sent", [np.nan, 1])], "finite number"),
        (lambda: [Constraint("sent", [1, 1, 1])], "3 limits for 2 links"),
        (lambda: [Constraint("sent", [1, 1], shared=True)], "one number"),
        (lambda: [Constraint("sent", 1), Constraint("sent", at_least=0)], "is taken"),
        (lambda: {"sent": 0.2}, "must be a list"),
    ],
)
def test_bad_limits_are_refused(limits, cause):
    with pytest.raises(LaesError, match=cause):
        Network([0.5, 0.5], mechanisms=[Queue()], constraints=limits())


def test_training_keeps_a_limit_or_says_that_it_cannot():
    def env_with(limit):
        links = Network(channels=[0.5, 0.9], channel_known=False, constraints=[limit])
        return gym.make("LAES-v0", network=links, action="weight", horizon=2000)

    env = env_with(Constraint("sent", at_most=0.15))
    agents = {
        "learned": laes_agents.train(env, steps=2 * 10**7),
        "index": laes_agents.SolvedIndex(env),
    }
    results = laes_gym.evaluate(env, agents)
    assert results["learned"].averages["sent"].mean(axis=0).max() < 0.153
    assert results.interval("learned").mean > 1.1 * results.interval("index").mean
    with pytest.raises(LaesError, match="does not meet age"):
        laes_agents.train(env_with(Constraint("age", at_most=1.1)), steps=10**6)
