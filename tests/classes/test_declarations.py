"""Choices, arrays and totals, wherever a mechanism works."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box, MultiDiscrete
from gymnasium.utils.env_checker import check_env

import laes_gym
from helpers import assert_same_metrics, episode, every_mode, make
from laes_agents import IndexAgent, IndexScheduler, MaxAgeFirst, make_sb3_env
from laes_gym import AtMost, Choice, LaesError, Mechanism, Network, State, evaluate, total
from models import Power


class Recent(Mechanism):
    band = Choice(2)
    recent = State(0.25, size=3)

    def after_slot(self, link):
        self.recent[link.slot % 3] = link.delivered * (1 + self.band) / 3


class Chooses(IndexScheduler):
    tries = State(0, size=3)

    @total
    def ages(self, link):
        return link.age

    def weight(self, link):
        link.level, link.band = min(link.age // 3, 2), link.random() < 0.5
        return 9 * link.age / (1 + self.ages) + sum(link.recent) - self.tries[link.level] / 40

    def after_slot(self, link):
        self.tries[link.level] += link.sent * (link.recent[0] + link.band + self.ages / 50)


NETWORK = Network([0.9, 0.5, 0.3], [0.8, 0.6, 0.9], AtMost(2), mechanisms=[Power(), Recent()])


@pytest.mark.parametrize(
    ("action", "space", "masks"),
    [
        ("discrete", MultiDiscrete([7, 3, 3, 3, 2, 2, 2]), 7 + 15),
        ("binary", MultiDiscrete([2, 2, 2, 3, 3, 3, 2, 2, 2]), 6 + 15),
        ("priority", Box(-1, 1, (9,), np.float32), 3),
        ("weight", Box(-1, 1, (9,), np.float32), 3),
    ],
)
@pytest.mark.filterwarnings("ignore:.*A Box observation space m", "ignore:.*alternative render")
def test_spaces_masks_and_gymnasiums_checker(action, space, masks):
    env = make(NETWORK, action=action, observation="dict", render_mode="rgb_array")
    check_env(env)
    assert env.action_space == space and env.action_masks().shape == (masks,)
    assert env.observation_space["recent"].shape == (3, 3)
    for last in (7, -2, np.nan):
        with pytest.raises(LaesError, match="outside the action space.*then level.*then band"):
            env.step(np.append(env.action_space.sample()[:-1], last))


@every_mode
def test_a_loop_over_predict_equals_evaluate(mode):
    env = make(NETWORK, horizon=80, shuffle_links=True, **mode)
    agent = Chooses(env)
    looped = [np.mean([it[2] for it in episode(env, agent, seed)]) for seed in (0, None)]
    found = evaluate(env, {"it": agent}, 2)["it"]
    np.testing.assert_allclose(found.reward, looped)
    assert found.state_means["band"].mean() == pytest.approx(0.5, abs=0.1)


@pytest.mark.slow
def test_debug_workers_resuming_and_stored_results(tmp_path):
    def results(runs, debug=False, **options):
        env = make(NETWORK, horizon=30, action="weight", debug=debug)
        agents = {"it": Chooses(env), "greedy": MaxAgeFirst(env)}
        agents["plain"] = IndexAgent(env, lambda link: link.age + link.recent[..., 1])
        return evaluate(env, agents, runs, **options)

    results(2, out=tmp_path)
    whole = results(4)
    assert_same_metrics(whole, results(4, out=tmp_path, workers=2))
    np.testing.assert_allclose(results(4, debug=True)["it"].reward, whole["it"].reward)
    assert str(laes_gym.load_results(tmp_path)) == str(whole)
    assert "leave every choice at 0: greedy." in str(whole)
    assert not whole["greedy"].state_means["level"].any()


def test_the_vector_env_and_rendering():
    env, envs = make(NETWORK, render_mode="ansi"), gym.make_vec("LAES-v0", 3, network=NETWORK)
    env.reset(seed=2)
    envs.reset(seed=0)
    for _ in range(10):
        actions = envs.action_space.sample()
        np.testing.assert_array_equal(envs.step(actions)[0][2], env.step(actions[2])[0])
    assert "level" in env.render() and "recent" in env.render()


@pytest.mark.parametrize("observation", ["flat", "dict"])
def test_the_parallel_env(observation):
    tests = pytest.importorskip("pettingzoo.test")
    env = laes_gym.parallel_env(network=NETWORK, horizon=20, observation=observation)
    tests.parallel_api_test(env)
    assert env.action_space("link_0") == MultiDiscrete([2, 3, 2])
    env.reset(seed=0)
    seen = env.step({"link_0": [1, 2, 0], "link_1": [0, 1, 1], "link_2": [1, 1, 0]})[0]
    assert env.observation_space("link_1").contains(seen["link_1"])
    assert env.simulator.outcome(True)[1]["extra_cost"] == 5
    with pytest.raises(LaesError, match="link_0 is outside.*level from 0 to 2"):
        env.step(dict.fromkeys(env.agents, (1, 3, 0)))


@pytest.mark.rl
@pytest.mark.slow
def test_stable_baselines3_checks_trains_and_keeps_to_masks():
    from sb3_contrib import MaskablePPO
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_checker import check_env

    env = make(Network(None, [1], mechanisms=[Power()]), age_penalty=0.1, horizon=100)
    check_env(env)
    model = PPO("MlpPolicy", make_sb3_env(env, 32), 3e-3, 16, 256, 3, gamma=0.8, seed=500)
    before = evaluate(env, {"it": model}, 20, deterministic=False)["it"].reward.mean()
    assert evaluate(env, {"it": model.learn(12_000)}, 20)["it"].reward.mean() > max(before, -0.5)
    env = make(NETWORK, action="binary", observation="flat", horizon=50)
    model = MaskablePPO("MlpPolicy", make_sb3_env(env, 4), n_steps=16).learn(64)
    seen = env.reset(seed=0)[0]
    for _ in range(50):
        action = model.predict(seen, action_masks=env.action_masks())[0]
        assert (action[:3] <= seen[:3]).all()
        seen = env.step(action)[0]


@pytest.mark.parametrize("level", [3, -1, 0.5])
@pytest.mark.parametrize("debug", [False, True])
def test_a_choice_out_of_range_stops_the_run(level, debug):
    class Wild(IndexScheduler):
        level: float

        def weight(self, link):
            link.level = self.level
            return 1

    env = make(NETWORK, debug=debug)
    with pytest.raises(LaesError, match="Wild.weight set link.level out of range"):
        evaluate(env, {"it": Wild(env, level=level)}, 1)


class Circular(Mechanism):
    @total
    def load(self, link):
        return self.load + 1


class TooEarly(Mechanism):
    @total
    def load(self, link):
        return link.sent

    def can_send(self, link):
        return self.load < 2


class ChoosesEarly(Power):
    def can_send(self, link):
        return self.level < 2


class WholeArray(Recent):
    def before_slot(self, link):
        self.recent = 0


class PastTheEnd(Recent):
    def before_slot(self, link):
        self.recent[link.slot] = 1


@pytest.mark.parametrize("debug", [False, True])
@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        (Circular, "load, line .*would need itself"),
        (TooEarly, "load, line .*not known yet"),
        (ChoosesEarly, "can_send, line .*not known yet"),
        (WholeArray, "before_slot, line .*Assign its items"),
        (PastTheEnd, "before_slot, line .*past the end"),
    ],
)
def test_a_misuse_names_its_method(kind, cause, debug):
    with pytest.raises(LaesError, match=f"{kind.__name__}.{cause}"):
        env = make(Network([1, 1], mechanisms=[kind()]), debug=debug)
        evaluate(env, {"it": MaxAgeFirst(env)}, 1)


def test_sizes_have_limits():
    for build in (lambda: State(0, size=10_001), lambda: State(0, size=0), lambda: Choice(0)):
        with pytest.raises(LaesError, match="must be"):
            build()

    class Long(Mechanism):
        history = State(0, size=5000)

        def after_slot(self, link):
            self.history[-1] += 1

    env = make(Network([1, 1], mechanisms=[Long()]), observation="dict")
    env.reset(seed=0)
    assert env.step(0)[0]["history"].sum(axis=1).tolist() == [1, 1]
