"""No fast path, cache or skipped check may change a result."""

import copy
import json
import pickle
import zipfile

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

import laes_agents
from helpers import assert_same_metrics, make, plain_loop
from laes_agents import LAES, UCB, LiveScheduler, WhittleOracle, ZeroRegret, specs
from laes_gym import AtMost, LaesError, Wrapped, evaluate
from laes_gym.envs.single import LaesEnv

pytestmark = pytest.mark.usefixtures("small_budgets", "blank_pictures")


class Idling(LaesEnv):
    def step(self, action):
        return super().step(action * (self.simulator.slot % 2))


class IdlingWrapper(gym.ActionWrapper):
    def action(self, action):
        return action * (self.unwrapped.simulator.slot % 2)


def patched():
    env = make(horizon=100)
    step = env.step
    env.step = lambda action: step(action * (env.simulator.slot % 2))
    return env


@pytest.mark.parametrize(
    "build", [lambda: Idling(horizon=100), lambda: IdlingWrapper(make(horizon=100)), patched]
)
def test_changed_dynamics_are_played_and_noted(build):
    env = build()
    results, agent = evaluate(env, {"it": LAES(env, 30)}, 2), LAES(env, 30)
    assert results["it"].reward[0] == pytest.approx(
        plain_loop(env, lambda seen: agent.predict(seen)[0])
    )
    assert results["it"].attempt_ratio.sum(axis=1).max() <= 1 and "ignore wrappers" in str(results)


def test_an_envs_cost_never_changes():
    envs = []
    for deadline in (2, 50):
        envs.append(make(horizon=9000, age_cost=lambda age: age > deadline))  # noqa: B023
    for env in (envs[0], pickle.loads(pickle.dumps(envs[0]))):
        assert evaluate(env, {"idle": lambda seen: 0}, 1)["idle"].age_cost == pytest.approx(
            10 * 8998 / 9000
        )


def test_a_live_agent_comes_back_with_its_own_cost(tmp_path):
    live = LiveScheduler(laes_agents.Whittle(make("random", age_cost="quadratic")), 10, AtMost(2))
    live.save(tmp_path / "live.npz")
    loaded = LiveScheduler.load(tmp_path / "live.npz")
    for on in np.random.default_rng(0).random((60, 10)) < 0.7:
        chosen = live.schedule(on)
        assert loaded.schedule(on).tolist() == chosen.tolist()
        for it in (live, loaded):
            it.report({link: link / 10 for link in np.flatnonzero(chosen)})


def test_sampling_the_envs_own_space_does_not_depend_on_earlier_resets(tmp_path):
    env = make(horizon=20)
    agents = {"it": lambda seen: env.action_space.sample()}
    before = evaluate(env, agents, 3, out=tmp_path)
    env.reset()
    assert_same_metrics(before, evaluate(env, agents, 3, out=tmp_path))


def test_schedules_as_integers_are_not_played_as_priorities_unmarked():
    def build(env):
        return lambda seen: np.eye(10, dtype=np.int8)[0]

    with pytest.warns(UserWarning, match='action="binary"'):
        results = laes_agents.suite({"mine": build}, ["random"], 2)
    assert "mine [action=binary]" in str(results)
    assert not results["random"]["mine"].attempt_ratio[:, 1:].any()


def test_an_oracle_behind_a_global_is_marked():
    scope = {"oracle": WhittleOracle(env := make(horizon=20))}
    agent = eval("lambda seen: oracle.predict(seen)[0]", scope)
    assert "[oracle]" in str(evaluate(env, {"it": agent}, 2))


def test_a_new_generator_gives_a_copy_a_new_future():
    env = make(observation="dict")
    env.reset(seed=0)

    def future(seed):
        twin = copy.deepcopy(env)
        if seed is not None:
            twin.np_random = np.random.default_rng(seed)
        return [twin.step(0)[0]["channel"].tolist() for _ in range(5)]

    assert future(None) == future(None) != future(1) == future(1) != future(2)


def test_huge_costs_print():
    env = make(age_cost=lambda age: np.exp(age / 2))
    assert "e+" in str(evaluate(env, {"it": ZeroRegret(env)}, 5))


@pytest.mark.filterwarnings("ignore:.*precision lowered")
def test_time_aware_observations_and_rescaled_actions_play():
    env = gym.make("LAES-v0", horizon=20, max_episode_steps=20, action="priority")

    def act(seen):
        return np.full(10, 0.9, np.float32)

    for wrap in (wrappers.TimeAwareObservation, lambda env: wrappers.RescaleAction(env, 0.1, 0.9)):
        assert_same_metrics(
            evaluate(wrap(env), {"it": act}, 2), evaluate(env, {"it": Wrapped(act, wrap)}, 2)
        )


def test_an_agent_that_raised_leaves_a_finished_folder_usable(tmp_path, monkeypatch):
    env = make(horizon=20)
    first = evaluate(env, {"UCB": UCB(env)}, 3, out=tmp_path)
    with pytest.raises(LaesError, match="ZeroDivisionError"):
        evaluate(
            env,
            {"UCB": UCB(env), "bad": lambda seen: 0 if seen[-1] > 0.9 else 1 // 0},
            3,
            out=tmp_path,
        )
    monkeypatch.setattr("laes_gym.evaluation.workers.play", None)
    assert_same_metrics(first, evaluate(env, {"UCB": UCB(env)}, 3, out=tmp_path))


def test_a_pattern_finds_brackets_and_warns_of_a_task_without_a_match(tmp_path):
    (folder := tmp_path / "runs[1]").mkdir()
    laes_agents.pretrained(make()).save(folder / "random.npz")
    with pytest.warns(UserWarning, match="No file matches .* Hidden"):
        results = laes_agents.suite(
            specs.builders([f"mine={folder}/{{task}}.npz"]), ["random", "hidden"], 2
        )
    assert "mine" in results["random"] and "mine" not in results["hidden"]


def test_an_unknown_option_of_reset_is_refused():
    with pytest.raises(LaesError, match="initial_ages"):
        make().reset(options={"ages": [1] * 10})


@pytest.mark.rl
class TestStableBaselines3:
    @pytest.fixture(autouse=True)
    def libraries(self):
        import stable_baselines3
        import torch
        from stable_baselines3.common import vec_env

        self.sb3, self.torch, self.vec = stable_baselines3, torch, vec_env
        self.env = make(horizon=30, action="priority")

    def trained(self, envs, **options):
        return self.sb3.PPO(
            "MlpPolicy", envs, n_steps=16, batch_size=16, n_epochs=1, **options
        ).learn(1)

    def envs(self, count=2, seed=100):
        return laes_agents.make_sb3_env(self.env, count, seed)

    def test_an_edited_features_extractor_is_played_anew(self, tmp_path):
        class Scaled(self.sb3.common.torch_layers.FlattenExtractor):
            factor = 1

            def forward(self, seen):
                return self.factor * seen

        model = self.trained(self.envs(), policy_kwargs={"features_extractor_class": Scaled})
        evaluate(self.env, {"it": model}, 3, out=tmp_path)
        Scaled.factor = -1
        with pytest.raises(LaesError, match="differently"):
            evaluate(self.env, {"it": model}, 3, out=tmp_path)
        again = evaluate(self.env, {"it": model}, 3, out=tmp_path, overwrite=True)
        assert_same_metrics(again, evaluate(self.env, {"it": model}, 3))

    def test_lost_statistics_are_refused_behind_any_wrapper(self, tmp_path):
        self.trained(self.vec.VecNormalize(self.envs())).save(tmp_path / "model.zip")
        wrapped = gym.Wrapper(self.env)
        with pytest.raises(LaesError, match="normalised observations"):
            evaluate(wrapped, {"it": self.sb3.PPO.load(tmp_path / "model.zip")}, 2)
        with pytest.raises(LaesError, match="normalised observations"):
            laes_agents.load(tmp_path / "model.zip", wrapped)

    def test_train_refuses_running_statistics(self):
        with pytest.raises(LaesError, match="running statistics"):
            laes_agents.train(wrappers.NormalizeObservation(self.env), algorithm="ppo", steps=1)

    def test_gsde_noise_does_not_depend_on_the_number_of_runs(self):
        model = self.trained(self.envs(3), use_sde=True)
        few, more = (
            evaluate(self.env, {"it": model}, it, deterministic=False)["it"].reward for it in (3, 4)
        )
        np.testing.assert_array_equal(few, more[:3])

    def test_an_unseeded_model_on_the_evaluations_runs_gets_others(self):
        assert evaluate(self.env, {"it": self.trained(self.envs(seed=0))}, 2).seed > 1

    def test_a_torch_module_plays(self):
        net = self.torch.nn.Sequential(self.torch.nn.Linear(51, 10), self.torch.nn.Tanh())
        looped = plain_loop(self.env, lambda seen: net(self.torch.as_tensor(seen)).detach().numpy())
        assert evaluate(self.env, {"it": net}, 2)["it"].reward[0] == pytest.approx(looped)

    def test_stacked_frames_of_normalised_observations_play(self, tmp_path):
        normalised = self.vec.VecNormalize(self.envs())
        model = self.trained(self.vec.VecFrameStack(normalised, 3))
        model.save(tmp_path / "model.zip")
        normalised.save(tmp_path / "vecnormalize.pkl")
        test = self.vec.VecNormalize.load(tmp_path / "vecnormalize.pkl", self.envs(1, 0))
        test.training = test.norm_reward = False
        test = self.vec.VecFrameStack(test, 3)
        seen, total = test.reset(), 0
        for _ in range(30):
            seen, reward, *_ = test.step(model.predict(seen, deterministic=True)[0])
            total += reward[0] / 30
        for agent in (model, laes_agents.load(tmp_path / "model.zip", self.env)):
            assert evaluate(self.env, {"it": agent}, 1, deterministic=True)[
                "it"
            ].reward == pytest.approx(total, abs=1e-5)

    def test_a_zip_of_sbx_is_sent_to_sbx(self, tmp_path):
        with zipfile.ZipFile(tmp_path / "model.zip", "w") as zipped:
            zipped.writestr(
                "data", json.dumps({"policy_class": {"__module__": "sbx.ppo.policies"}})
            )
        with pytest.raises(LaesError, match="Load it with SBX"):
            laes_agents.load(tmp_path / "model.zip", self.env)
