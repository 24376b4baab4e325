"""`observation="links"`, and each link's part of a step's info."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import laes_agents
import laes_gym
from laes_gym import AtMost, Battery, LaesError, Network, State, WakeUp


class LastTwo(laes_gym.Mechanism):
    tries = State(0, size=2, high=1)

    def after_slot(self, link):
        self.tries[1] = self.tries[0]
        self.tries[0] = link.sent


RICH = Network(
    [0.9, 0.5, 0.2],
    [0.8, 0.5, 0.3],
    AtMost(2),
    channel_known=False,
    age_weights=[1, 2, 3],
    arrivals=[0.9, 0.8, 0.7],
    mechanisms=[Battery(3, [0.5, 0.4, 0.9]), WakeUp(0.3), LastTwo()],
)
MODELS = [
    {"network": "fading"},
    {"network": RICH, "memory": True, "age_cost": "quadratic", "shuffle_links": True},
    {"network": RICH, "age_cost": [np.sqrt, "linear", np.log1p]},
]


@pytest.mark.parametrize("model", MODELS)
def test_it_holds_the_numbers_of_the_flat_form(model):
    flat, by_link = (
        gym.make_vec("LAES-v0", 3, action="weight", observation=mode, horizon=20, **model)
        for mode in ("flat", "links")
    )
    links = flat.unwrapped.network.links
    flat.action_space.seed(0)
    seen = [(flat.reset(seed=1)[0], by_link.reset(seed=1)[0])]
    for _ in range(30):
        action = flat.action_space.sample()
        seen.append((flat.step(action)[0], by_link.step(action)[0]))
    for vectors, tables in seen:
        assert tables.dtype == np.float32 and tables in by_link.observation_space
        assert np.array_equal(
            tables[..., :-1], vectors[:, :-1].reshape(3, -1, links).swapaxes(1, 2)
        )
        assert (tables[..., -1] == vectors[:, -1:]).all()


def test_the_columns_have_names():
    env = gym.make("LAES-v0", network=RICH, observation="links", action="binary")
    env.reset(seed=0)
    observation, _, _, _, info = env.step([1, 0, 1])
    columns = dict(zip(env.unwrapped.feature_names, observation.T, strict=True))
    assert list(columns)[:2] + list(columns)[-3:] == [
        "channel",
        "age",
        "tries[0]",
        "tries[1]",
        "slot",
    ]
    assert np.array_equal(columns["tries[0]"] != columns["tries[1]"], info["sent"])


def test_it_passes_the_checkers():
    env = gym.make("LAES-v0", observation="links", action="priority").unwrapped
    check_env(env, skip_render_check=True)
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings(record=True, action="always") as caught:
        checker.check_env(env)
    assert ["unconventional shape" in str(warning.message) for warning in caught] == [True]


@pytest.mark.parametrize("model", MODELS)
def test_the_links_rewards_are_their_own_parts_of_the_reward(model):
    env = gym.make("LAES-v0", action="binary", observation="dict", age_penalty=0.3, **model)
    env.action_space.seed(0)
    _, info = env.reset(seed=2)
    assert not info["link_reward"].any() and not info["sent"].any()
    for _ in range(40):
        observation, reward, _, _, info = env.step(env.action_space.sample())
        assert info["link_reward"].sum() == pytest.approx(reward)
        assert (info["sent"] >= info["delivered"]).all() and info["sent"].sum() <= 2
        if model["network"] == "fading":
            values = info["link_reward"] + 0.3 * observation["age"]
            assert np.allclose(values[~info["delivered"]], 0)
        else:
            assert np.array_equal(info["sent"], observation["awake"] > 0)


@pytest.mark.parametrize("build", [laes_agents.Lookahead, laes_agents.RoundRobin, laes_agents.UCB])
def test_schedulers_read_it_as_they_read_the_flat_form(build):
    rewards = []
    for mode in ("flat", "links"):
        env = gym.make("LAES-v0", network=RICH, observation=mode, action="weight", horizon=60)
        through_predict = laes_gym.Wrapped(build(env), lambda inner: inner)
        results = laes_gym.evaluate(env, {"predict": through_predict, "compiled": build(env)}, 2)
        rewards += [agent.reward.tolist() for agent in results.values()]
    assert rewards == rewards[:1] * 4


def test_other_shapes_and_the_parallel_env_are_refused():
    env = gym.make("LAES-v0", observation="links")
    with pytest.raises(LaesError, match=r"arrays of shape \(10, 6\)"):
        laes_agents.UCB(env).predict(np.zeros(51))
    pytest.importorskip("pettingzoo")
    with pytest.raises(LaesError, match='"flat" or "dict"'):
        laes_gym.parallel_env(observation="links")
