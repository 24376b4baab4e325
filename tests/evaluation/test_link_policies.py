"""On a parallel env, `evaluate` gives what a plain PettingZoo loop does."""

import copy
import multiprocessing
import pickle
import warnings
from collections import UserList

import gymnasium as gym
import numpy as np
import pytest

import laes_agents
from helpers import make
from laes_gym import LaesError, Network, evaluate, parallel_env

pytest.importorskip("pettingzoo")
pytestmark = pytest.mark.filterwarnings("ignore:The `render_mode` attribute")
FOUR = Network(channels=[1] * 4)


class Counter:
    def __init__(self, turn=0, period=3):
        self.count, self.period = -1 - turn, period

    def __call__(self, seen):
        self.count += 1 + int(7 * np.sum(seen)) % 2 * (self.period == 3)
        return int(self.count % self.period == 0)


def seeded(seen):
    return int(np.random.default_rng(int(1e4 * np.sum(seen))).random() < 0.4)


def vectorised(env, stack=0, normalise=False):
    import supersuit
    from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

    envs = supersuit.pettingzoo_env_to_vec_env_v1(env)
    envs = supersuit.concat_vec_envs_v1(envs, 1, base_class="stable_baselines3")
    envs = VecNormalize(envs) if normalise else envs
    return VecFrameStack(envs, stack) if stack else envs


def trained(env, **options):
    """A model whose action depends on all that it sees, and the same as a plain policy."""
    import torch
    from stable_baselines3 import PPO

    torch.manual_seed(0)
    model = PPO(
        "MlpPolicy", vectorised(copy.deepcopy(env), **options), n_steps=16, batch_size=16
    ).learn(64)
    model.policy.action_net.weight.data.normal_()
    model.policy.action_net.bias.data.zero_()
    statistics, frames = model.get_vec_normalize_env(), options.get("stack", 1)

    class Plain:
        stack = None

        def __call__(self, seen):
            seen = statistics.normalize_obs(seen) if statistics else seen
            older = np.zeros(len(seen) * frames) if self.stack is None else self.stack
            self.stack = np.append(older[len(seen) :], seen)
            return model.predict(self.stack, deterministic=True)[0]

    return model, Plain


def loop(env, policies):
    (seen, _), total = env.reset(seed=0), 0
    while env.agents:
        seen, rewards, *_ = env.step({it: policies[it](seen[it]) for it in env.agents})
        total += sum(rewards.values())
    return total / env.unwrapped.settings.horizon


@pytest.mark.parametrize("is_shared", [True, False])
@pytest.mark.parametrize("wrapper", [None, "agent_indicator_v0", "frame_stack_v1"])
@pytest.mark.parametrize(
    "kind",
    [
        lambda: seeded,
        Counter,
        pytest.param({"stack": 3}, marks=pytest.mark.rl),
        pytest.param({"stack": 2, "normalise": True}, marks=pytest.mark.rl),
    ],
    ids=["random", "with state", "stacked", "normalised"],
)
def test_evaluate_equals_the_plain_loop(kind, wrapper, is_shared):
    env = parallel_env(network=Network([0.9, 0.5, 0.7], [0.9, 0.6, 0.8]), horizon=40)
    env = getattr(pytest.importorskip("supersuit"), wrapper)(env) if wrapper else env
    model, kind = trained(env, **kind) if isinstance(kind, dict) else (None, kind)
    given = (model or kind()) if is_shared else {it: model or kind() for it in env.possible_agents}
    found = evaluate(env, {"it": given}, 2, deterministic=True)["it"]
    assert found.reward[0] == pytest.approx(loop(env, {it: kind() for it in env.possible_agents}))


def test_each_link_draws_its_own_numbers_and_a_run_repeats():
    class Holds:
        def __init__(self):
            self.rng = np.random.default_rng(0)

        def __call__(self, seen):
            return int(self.rng.random() < 0.25)

    env = parallel_env(network=FOUR, horizon=200)
    found, again = (evaluate(env, {"it": Holds()}, runs)["it"] for runs in (20, 3))
    assert found.collision_ratio.mean() == pytest.approx(1 - 0.75**3, abs=0.03)
    assert found.reward.mean() == pytest.approx(-9, abs=0.8)
    assert found.reward[:3].tolist() == again.reward.tolist()


def test_a_policy_for_each_link_is_a_dict_and_a_list_is_refused():
    env = parallel_env(network=FOUR, horizon=100)
    policies = {it: Counter(turn, 4) for turn, it in enumerate(env.possible_agents)}
    assert evaluate(env, {"it": policies}, 1)["it"].reward[0] == pytest.approx(-2.475)
    with pytest.raises(LaesError, match='"link_0": policy.*training seeds'):
        evaluate(env, {"it": list(policies.values())}, 1)
    with pytest.raises(LaesError, match="no policy for link_1, link_2"):
        evaluate(env, {"it": {"link_0": seeded, "link_3": seeded}}, 1)


@pytest.mark.rl
def test_a_shared_policy_loads_with_its_statistics(tmp_path):
    env = parallel_env(network=FOUR, horizon=30)
    model, _ = trained(env, normalise=True)
    model.save(tmp_path / "shared")
    model.get_vec_normalize_env().save(tmp_path / "shared_vecnormalize.pkl")
    results = evaluate(env, {"own": model, "loaded": laes_agents.load(tmp_path / "shared", env)}, 2)
    assert results["own"].reward.tolist() == results["loaded"].reward.tolist()


def test_copies_of_an_env_that_was_never_seeded_differ():
    def channels(env):
        return [it[0] for it in pickle.loads(pickle.dumps(env)).reset()[0].values()]

    (env := parallel_env(network=Network(channels=[0.5] * 60))).reset()
    assert channels(env) != channels(env)
    env.reset(seed=3)
    assert channels(env) == channels(env)


@pytest.mark.rl
def test_a_tensor_is_an_action():
    import torch

    (env := parallel_env(network=FOUR)).reset(seed=0)
    actions = {it: torch.tensor(int(it == "link_2")) for it in env.agents}
    assert env.step(actions)[4]["link_2"]["delivered"]


@pytest.mark.rl
@pytest.mark.parametrize("is_from_zoo", [False, True])
def test_a_model_is_played_in_the_modes_that_it_was_trained_in(is_from_zoo, tmp_path):
    from stable_baselines3 import PPO

    own, other = (gym.make("LAES-Random-v0", action=it, horizon=9) for it in ("weight", "priority"))
    model = PPO("MlpPolicy", copy.deepcopy(own))
    if is_from_zoo:  # As one of an earlier release, whose folder alone tells.
        del model.action_space.laes_modes
        (folder := tmp_path / "LAES-Random-v0").mkdir()
        (folder / "config.yml").write_text("policy: MlpPolicy")
        (folder / "args.yml").write_text(
            "!!python/object/apply:collections.OrderedDict\n- - - env_kwargs\n    - action: weight"
        )
    model.save(path := tmp_path / "LAES-Random-v0.zip")
    agent = laes_agents.load(path, own)
    evaluate(own, {"it": agent}, 1)
    for play in (lambda: laes_agents.load(path, other), lambda: evaluate(other, {"it": agent}, 1)):
        with pytest.raises(LaesError, match="action='weight'"):
            play()


def test_info_has_dtypes_and_a_cost_may_be_any_sequence():
    env = make(Network([1, 1], min_delivery=0.1), age_cost=UserList(["linear", "quadratic"]))
    env.reset(seed=0)
    info = [env.step(0)[4] for _ in range(3)][-1]
    assert (info["cost"].dtype, info["value"].dtype, info["age_cost"]) == (float, float, 12)


def test_a_decorator_does_not_hide_what_a_function_takes():
    def timed(function):
        return lambda *given, **named: function(*given, **named)

    results = evaluate(make(horizon=9), {"a": timed(lambda seen: 3), "b": lambda seen: 3}, 2)
    assert results["a"].reward.tolist() == results["b"].reward.tolist()


def in_a_pool(workers):
    with warnings.catch_warnings(record=True, action="always") as said:
        found = evaluate(make(horizon=9), {"it": lambda seen: 3}, 2, workers=workers)["it"]
    return found.reward.tolist(), " ".join(str(it.message) for it in said)


def test_inside_a_pool_it_runs_on_one_worker_and_says_so():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        rewards, said = pool.apply(in_a_pool, (2,))
    assert rewards == in_a_pool(1)[0] and "one worker" in said
