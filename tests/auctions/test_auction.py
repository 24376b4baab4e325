"""The auction, against brute force and against the env that it is made of."""

import copy

import gymnasium as gym
import numpy as np
import pytest

import models
from helpers import episode, make, python, random_edges
from laes_agents import AgeBased, Bidder
from laes_gym import (
    AtMost,
    Battery,
    ConflictGraph,
    Constant,
    Constraint,
    LaesError,
    Network,
    RandomNetwork,
    ScheduleList,
    auction,
    evaluate,
)

RNG = np.random.default_rng(0)
INTERFERENCES = [
    AtMost(1),
    AtMost(3),
    AtMost(6),
    ConflictGraph(6, random_edges(RNG, 6, 0.4)),
    ScheduleList(6, [[0, 1], [1, 2, 3], [4], [0, 5]]),
]


def sampled(envs, rng):
    return rng.uniform(-1, 1, envs.action_space.shape)


@pytest.mark.parametrize("interference", INTERFERENCES, ids=repr)
@pytest.mark.parametrize("mechanisms", [(), (Battery(2, 0.4),)], ids=["plain", "battery"])
def test_winners_prices_and_rewards_are_those_of_brute_force_in_the_env(interference, mechanisms):
    rng = np.random.default_rng(1)
    values = Constant(rng.random(6))
    network = Network(values, [0.7] * 6, interference, mechanisms=mechanisms)
    env = make(network, action="binary", observation="dict", horizon=40)
    schedules = env.unwrapped.schedules
    envs = auction(env, runs=1, noise=0)
    seen, _ = env.reset(seed=5)
    envs.reset(seed=5)
    for _ in range(40):
        _, rewards, _, _, info = envs.step(sampled(envs, rng))
        bids = np.maximum(info["bid"], 0) * seen["channel"] * seen.get("can_send", 1)
        assert bids @ info["sent"] == pytest.approx((schedules @ bids).max())
        for link in range(6):
            others = schedules @ bids - schedules[:, link] * bids[link]
            price = others.max() - others[schedules[:, link]].max()
            assert info["price"][link] == pytest.approx(price, abs=1e-8)
        seen, _, _, _, played = env.step(info["sent"])
        assert not played["repaired"] and not (info["sent"] & (bids == 0)).any()
        paid = info["price"] * info["sent"]
        assert rewards * envs.reward_units == pytest.approx(played["link_reward"] - paid)


def test_with_noise_a_link_sends_exactly_if_it_bids_above_its_price():
    envs = auction(make("mesh", action="priority"), runs=3, noise=0.5)
    rows, _ = envs.reset(seed=0)
    for _ in range(20):
        is_on = rows[:, envs.feature_names.index("channel")] > 0
        rows, _, _, _, info = envs.step(sampled(envs, RNG))
        assert np.array_equal(info["sent"], is_on & (info["bid"] > info["price"]))


def test_only_a_link_that_can_gain_by_idling_can_bid_zero():
    for task, may_idle in (("Hidden", False), ("Harvest", True)):
        envs = auction(gym.make(f"LAES-{task}-v0"), runs=1)
        envs.reset(seed=0)
        bids = [copy.deepcopy(envs).step(np.full((10, 1), it))[4]["bid"] for it in (-1, 0, 0.1, 1)]
        assert (np.diff(bids, axis=0) > 0).all() and (bids[0] <= 0).all() == may_idle


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_seeding_and_autoreset(mode):
    envs = auction(
        [make(RandomNetwork(links), horizon=8) for links in (2, 3)], 4, autoreset_mode=mode
    )
    assert envs.num_envs == 10 and envs.metadata["autoreset_mode"].value == mode

    def played(seed):
        rng = np.random.default_rng(0)
        first, _ = envs.reset(seed=seed)
        return first, [envs.step(sampled(envs, rng)) for _ in range(30)]

    (first, steps), (_, again), (_, other) = played(1), played(1), played(2)
    rows, rewards, terminated, truncated = (
        np.array(it) for it in list(zip(*steps, strict=True))[:4]
    )
    assert np.array_equal(rewards, [it[1] for it in again])
    assert not np.array_equal(rewards, [it[1] for it in other])
    assert all(row in envs.observation_space for row in rows) and not terminated.any()
    period = 9 if mode == "NextStep" else 8
    ends = [np.flatnonzero(column) for column in truncated.T]
    assert {*np.concatenate(list(map(np.diff, ends)))} == {period} and len(
        {it[0] for it in ends}
    ) == 4
    slot = envs.feature_names.index("slot")
    for link, (end, *_) in enumerate(ends):
        assert rows[end + period - 8, link, slot] == first[link, slot]
        if mode == "SameStep":
            assert steps[end][4]["final_obs"][link][slot] > first[link, slot]
        else:
            assert rewards[end + 1, link] == 0


def test_an_action_outside_the_space_changes_nothing():
    envs = auction(make(), runs=2)
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros((20, 1)))
    envs.reset(seed=0)
    twin = copy.deepcopy(envs)
    for bad in (np.full((20, 1), 1.1), np.full((20, 1), np.nan), np.zeros(20), "bid"):
        with pytest.raises(LaesError, match="outside the action space"):
            envs.step(bad)
    assert np.array_equal(*(it.step(np.zeros((20, 1)))[1] for it in (envs, twin)))


LIMITED = Network([1], constraints=[Constraint("sent", at_most=0.5)])
LONG_PATH = RandomNetwork(200, ConflictGraph(200, [(it, it + 1) for it in range(199)]))


@pytest.mark.parametrize(
    ("envs", "cause"),
    [
        (lambda: make(action="binary", collisions=True), "collisions.*train"),
        (lambda: make(Network([1, 1], mechanisms=[models.Capture()])), "total.*train"),
        (lambda: make(LIMITED), "constraints.*train"),
        (lambda: [make("random"), make("hidden")], "differ in attempts"),
        (lambda: make(LONG_PATH, action="priority"), "too large.*smaller graphs"),
        (lambda: gym.wrappers.ClipReward(make(), 0, 1), "cannot apply ClipReward"),
    ],
)
def test_what_a_price_does_not_cover_is_refused(envs, cause):
    with pytest.raises(LaesError, match=cause):
        auction(envs())


@pytest.mark.parametrize(
    "modes", [{"action": "binary", "observation": "dict"}, {"action": "weight", "memory": True}, {}]
)
def test_a_bidder_sees_the_auctions_rows_and_acts_alike_in_every_mode(modes):
    graph = ConflictGraph(4, [(0, 1), (1, 2)])
    network = RandomNetwork(4, graph, channel_known=False, mechanisms=[models.Power()])
    env = make(network, horizon=30, **modes)
    envs = auction(env, runs=1, noise=0)
    weights = np.random.default_rng(2).normal(size=(len(envs.feature_names), 2))

    def policy(rows):
        return np.tanh(rows @ weights / 9 + np.arange(len(rows))[:, None] % 4 / 50)

    rows, _ = envs.reset(seed=0)
    steps = episode(env, Bidder(env, policy), seed=0)
    for *_, played in steps:
        rows, _, _, _, info = envs.step(policy(rows))
        assert info["sent"].tolist() == played["sent"].tolist()
    results = evaluate(env, {"it": Bidder(env, policy)}, 2)["it"]
    assert results.reward[0] == pytest.approx(np.mean([it[2] for it in steps]))
    assert 0 < results.state_means["level"].mean() < 2


def test_bidding_by_age_is_the_age_based_scheduler():
    env = make("large", action="priority", horizon=100)
    age = auction(env).feature_names.index("age")
    results = evaluate(
        env, {"bids": Bidder(env, lambda rows: rows[:, age] / 9), "age": AgeBased(env)}, 3
    )
    assert results["bids"].reward.tolist() == results["age"].reward.tolist()
    with pytest.raises(LaesError, match=r"shape \(5000, 14\); give \(5000, 1\)"):
        evaluate(env, {"it": Bidder(env, lambda rows: rows)}, 1)


def test_it_needs_no_torch():
    code = """
import sys, gymnasium as gym, laes_gym
envs = laes_gym.auction(gym.make("LAES-v0"))
envs.reset()
print(envs.step(envs.action_space.sample())[0].shape[0], "torch" in sys.modules)
"""
    assert python(code) == "320 False\n"
