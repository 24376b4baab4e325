"""A model plays as it was trained or is refused, and its files run no code."""

import base64
import json
import pickle
import signal
import threading
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import ARS
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.logger import configure
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.torch_layers import CombinedExtractor
from stable_baselines3.common.vec_env import VecFrameStack, VecMonitor, VecNormalize

import drawn_policies
from drawn_policies import NETWORK, Mirrored, Stubborn, reversing
from helpers import assert_same_metrics, episode, make, mostly_slow
from laes_agents import load, make_sb3_env, train
from laes_agents.sb3 import EquivariantPolicy
from laes_gym import Constraint, LaesError, Wrapped, evaluate
from laes_gym.sb3.models import on_cpu

pytestmark = pytest.mark.usefixtures("small_budgets")
torch.set_num_threads(1)
ENV = make(NETWORK, horizon=20)
AS_GIVEN = {"runs": 2, "seed": 500, "deterministic": True, "shuffled": False}


def ppo(envs, seed=0, kind=PPO):
    return kind("MlpPolicy", envs, n_steps=4, batch_size=4 * envs.num_envs, n_epochs=1, seed=seed)


def reward(agent, env=ENV, **options):
    return evaluate(env, {"it": agent}, **AS_GIVEN | options)["it"].reward.tolist()


@pytest.mark.parametrize(("algorithm", "stack", "way"), mostly_slow(drawn_policies.drawn(40), 6))
def test_a_drawn_model_scores_as_in_a_plain_loop_or_its_zip_is_refused(
    algorithm, stack, way, tmp_path
):
    assert drawn_policies.outcome(algorithm, stack, way, tmp_path) != "wrong"


@pytest.mark.parametrize("algorithm", mostly_slow(["auction-ppo", "equivariant-ppo"]))
def test_training_twice_into_a_folder_gives_one_score_by_every_way_in(algorithm, tmp_path, laes):
    env = make("random", horizon=20, action="priority", observation="links")
    first, second = (train(env, algorithm=algorithm, steps=1, out="run") for _ in range(2))
    agents = [first, second, load("run", env), PPO.load("run/model.zip")]
    if algorithm != "auction-ppo":
        agents.append(PPO.load("run/model.zip", env=env))
    results = evaluate(env, {str(place): agent for place, agent in enumerate(agents)}, 3)
    (score,) = {results.interval(name).mean for name in results}
    options = ["--network", "random", "--horizon", 20, "--runs", 3, "--workers", 2, "--json"]
    assert json.loads(laes("evaluate", "--agent", "run", *options)[1])["run"]["reward"] == score


@pytest.mark.parametrize(
    "stack", [lambda envs: VecFrameStack(VecNormalize(envs), 3), lambda envs: Mirrored(envs, 0)]
)
def test_a_loaded_model_in_a_plain_predict_loop(stack, tmp_path):
    train(ENV, algorithm=lambda envs, seed: ppo(stack(envs)), steps=256, out=tmp_path)
    agent = load(tmp_path, ENV, trust=True)
    if agent.needs_the_env:
        with pytest.raises(LaesError, match="needs more than observations"):
            episode(ENV, agent, 500)
    else:
        looped = [np.mean([step[2] for step in episode(ENV, agent, seed)]) for seed in (500, None)]
        assert looped == pytest.approx(reward(agent))


def test_a_live_model_behind_gymnasium_wrappers_is_refused_with_the_call_that_works():
    model = ppo(make_sb3_env(reversing(ENV), 2)).learn(8)
    with pytest.raises(LaesError, match=r"behind TransformObservation.*Wrapped\(agent, wrap\)"):
        reward(model)
    assert reward(Wrapped(model, reversing)) == reward(model, reversing(ENV))


def test_a_loaded_dqn_explores_as_the_live_one(tmp_path):
    model = DQN("MlpPolicy", ENV, buffer_size=100, exploration_final_eps=0.5, seed=0).learn(8)
    model.save(tmp_path / "dqn.zip")
    live, loaded = (reward(it, deterministic=False) for it in (model, load(tmp_path / "dqn", ENV)))
    assert live == loaded != reward(model)


def test_statistics_beside_a_zip_are_used_only_if_they_are_its_own(tmp_path):
    envs = VecNormalize(make_sb3_env(ENV, 4))
    model = ppo(envs).learn(64, CheckpointCallback(8, tmp_path, save_vecnormalize=True))
    model.save(tmp_path / "final")
    envs.save(statistics := tmp_path / "vecnormalize.pkl")
    assert reward(load(tmp_path / "final", ENV)) == reward(model)
    checkpoint = tmp_path / "rl_model_32_steps.zip"
    own = tmp_path / "rl_model_vecnormalize_32_steps.pkl"
    assert reward(load(checkpoint, ENV)) == reward(load(checkpoint, ENV, normalization=own))
    best = checkpoint.rename(tmp_path / "best_model.zip")
    with pytest.raises(LaesError, match="normalization=PATH"):
        load(best, ENV)
    assert load(best, ENV, normalization=statistics).wrappers
    ppo(of_another_seed := VecNormalize(make_sb3_env(ENV, 4)), seed=9).learn(64)
    of_another_seed.save(statistics)
    with pytest.raises(LaesError, match="normalization=PATH"):
        load(tmp_path / "final", ENV)


def test_an_intact_file_is_never_called_damaged(tmp_path):
    model = ppo(make_sb3_env(ENV, 2))
    model.policy.save(tmp_path / "policy.zip")
    with pytest.raises(LaesError, match="policy.save, which holds no whole model"):
        load(tmp_path / "policy.zip", ENV)
    expected = reward(model)
    compiled = torch.nn.Module()  # It names its part's weights as torch.compile does.
    compiled._orig_mod = model.policy.mlp_extractor
    model.policy.mlp_extractor = compiled
    model.save(tmp_path / "compiled.zip")
    assert reward(load(tmp_path / "compiled.zip", ENV)) == expected


def test_a_module_on_another_device_is_copied(monkeypatch):
    net = torch.nn.Linear(2, 2)
    assert on_cpu(net) is net
    with monkeypatch.context() as patch:
        patch.setattr(torch.Tensor, "device", torch.device("cuda"))
        twin = on_cpu(net)
    assert twin is not net and torch.equal(twin.weight, net.weight)


class Harmless:
    def __init__(self, mark):
        self.mark = mark

    def __reduce__(self):
        return Path.touch, (self.mark,)


def rewritten(path, member, content):
    with zipfile.ZipFile(path) as zipped:
        members = {name: zipped.read(name) for name in zipped.namelist()} | {member: content}
    with zipfile.ZipFile(copy := path.with_name("changed.zip"), "w") as zipped:
        for name, bytes_there in members.items():
            zipped.writestr(name, bytes_there)
    return copy


def with_each_text_replaced(document, text):
    """Copies of the record, in each of which one more of its strings is that text."""
    for key, value in document.items() if isinstance(document, dict) else enumerate(document):
        is_nested = isinstance(value, dict | list)
        for changed in with_each_text_replaced(value, text) if is_nested else [text]:
            twin = document.copy()
            twin[key] = changed
            yield twin


def test_no_pickle_in_or_beside_a_zip_runs_without_trust(tmp_path):
    payload = pickle.dumps(Harmless(mark := tmp_path / "ran"))
    text = base64.b64encode(payload).decode()
    train(ENV, algorithm=lambda envs, seed: ppo(VecNormalize(envs)), steps=1, out=tmp_path)
    with zipfile.ZipFile(model := tmp_path / "model.zip") as zipped:
        fields = json.loads(zipped.read("data"))
        weights = [name for name in zipped.namelist() if name.endswith(".pth")]
    record = fields.pop("laes_record")
    documents = [fields | {name: {":serialized:": text}} for name in (*fields, "env")]
    documents += [fields | {"laes_record": it} for it in with_each_text_replaced(record, text)]
    changes = [("data", json.dumps(it)) for it in documents] + [(it, payload) for it in weights]
    for name in ("vecnormalize.pkl", "changed_vecnormalize.pkl", "vec_normalize.pkl"):
        (tmp_path / name).write_bytes(payload)
    refusals = []
    for member, content in changes:
        try:
            load(rewritten(model, member, content), ENV)
        except LaesError as error:
            refusals.append(str(error))
    assert not mark.exists() and sum("trust=True" in it for it in refusals) > 20

    changed = rewritten(
        model, "data", json.dumps(fields | {"policy_kwargs": {":serialized:": text}})
    )
    (tmp_path / "policy.npz").write_bytes(changed.read_bytes())
    with pytest.raises(LaesError, match="rename it"):
        load(tmp_path / "policy.npz", ENV, trust=True)
    with pytest.raises(LaesError, match="pathlib.*trust=True"):
        load(changed, ENV)
    assert not mark.exists()
    with pytest.raises(LaesError):
        load(changed, ENV, trust=True)
    assert mark.exists()


def test_a_checkpoint_runs_no_code_and_the_command_takes_trust(tmp_path, laes):
    def build(envs, seed):
        return ppo(envs, seed, Stubborn)

    train(make(horizon=20), algorithm=build, steps=1, out="run")
    options = ["evaluate", "--agent", "run", "--horizon", 20, "--runs", 2, "--workers", 1]
    assert "--trust" in laes(*options)[2] and laes(*options, "--trust")[0] == 0
    with zipfile.ZipFile(checkpoint := tmp_path / "run" / "checkpoint.zip") as zipped:
        fields = json.loads(zipped.read("data"))
    text = base64.b64encode(pickle.dumps(Harmless(tmp_path / "ran"))).decode()
    fields["ep_info_buffer"] = {":serialized:": text}
    rewritten(checkpoint, "data", json.dumps(fields)).replace(checkpoint)
    with pytest.raises(LaesError, match="not as this work left it"):
        train(make(horizon=20), algorithm=build, steps=1, out="run")
    claim = tmp_path / "run" / "contents.json"
    claim.write_text(json.dumps(json.loads(claim.read_text()) | {"files": None}))
    with pytest.raises(LaesError, match="trust=True"):
        train(make(horizon=20), algorithm=build, steps=1, out="run")
    assert not (tmp_path / "ran").exists()


def test_an_ablation_never_gets_the_old_model_back(tmp_path):
    def builder(share=0.1, sigma=0.1, depth=1):
        class Deeper(SAC):
            def train(self, gradient_steps, batch_size):
                super().train(depth * gradient_steps, batch_size)

        def build(envs, seed):
            noise = NormalActionNoise(np.zeros(4), np.full(4, sigma))
            envs = Mirrored(VecMonitor(envs), share)
            return Deeper("MlpPolicy", envs, buffer_size=500, action_noise=noise, seed=seed)

        return build

    def trained(env, **changes):
        with pytest.warns(UserWarning, match="already wrapped"):
            return train(env, algorithm=builder(**changes), steps=1, out=tmp_path)

    def scaled(factor):
        env = make(NETWORK, horizon=20, action="priority")
        return gym.wrappers.TransformReward(env, lambda reward: factor * reward)

    first = trained(scaled(2))
    (used := scaled(2)).reset(seed=3)
    assert trained(used).laes_seconds == first.laes_seconds
    for factor, changes in ((3, {}), (2, {"share": 0.2}), (2, {"sigma": 0.3}), (2, {"depth": 2})):
        with pytest.raises(LaesError, match="other work: the digest of your code"):
            trained(scaled(factor), **changes)


def test_training_refuses_to_go_on_where_it_cannot_know_the_code(tmp_path):
    def build(envs, seed, rates=(rate for rate in [0.1] * 9)):
        return ppo(envs)

    train(ENV, algorithm=build, steps=1, out=tmp_path)
    with pytest.raises(LaesError, match="uses a generator"):
        train(ENV, algorithm=build, steps=1, out=tmp_path)


def test_train_keeps_the_options_of_build_and_overwriting_leaves_one_model(tmp_path):
    def build(envs, seed):
        model = DQN("MlpPolicy", envs, learning_starts=1500, buffer_size=2000, seed=seed)
        model.set_logger(configure(str(tmp_path / "log"), ["csv"]))
        return model

    train(ENV, algorithm="evolution", steps=1, out=(out := tmp_path / "run"))
    model = train(ENV, algorithm=build, steps=1280, out=out, overwrite=True)
    model.logger.close()
    assert model.learning_starts == 1500 and not model._n_updates
    assert "total_timesteps" in (tmp_path / "log" / "progress.csv").read_text()
    assert not (out / "policy.npz").exists()


def test_a_resumed_model_has_the_weights_and_statistics_of_its_checkpoint(tmp_path):
    def build(envs, seed):
        return SAC("MlpPolicy", VecNormalize(envs), buffer_size=500, batch_size=8, seed=seed)

    env = make(NETWORK, horizon=20, action="priority")
    first, second = (train(env, algorithm=build, steps=256, out=tmp_path) for _ in range(2))
    assert first.log_ent_coef == second.log_ent_coef != 0 and second._n_updates == first._n_updates
    assert_same_metrics(*(evaluate(env, {"it": it}, **AS_GIVEN) for it in (first, second)))


def test_ctrl_c_stops_ars_and_a_curve_has_short_runs():
    class Interrupted(ARS):
        def evaluate_candidates(self, *arguments):
            signal.raise_signal(signal.SIGINT)
            return super().evaluate_candidates(*arguments)

    env = make(NETWORK, horizon=10**8, action="priority")
    with pytest.raises(KeyboardInterrupt):
        train(env, algorithm=lambda envs, seed: Interrupted("LinearPolicy", envs), steps=10**9)


def test_two_threads_train_what_each_would_alone():
    def weights(seed):
        return train(ENV, seed, algorithm=ppo, steps=2000).policy.action_net.weight.tolist()

    together = {}
    threads = [
        threading.Thread(target=lambda s=s: together.update({s: weights(s)})) for s in (0, 1)
    ]
    for method in ("start", "join"):
        for thread in threads:
            getattr(thread, method)()
    assert together == {seed: weights(seed) for seed in (0, 1)}


def test_unusual_requests_work_or_name_their_cause():
    limited = NETWORK.replace(constraints=[Constraint("sent", at_most=0.5, name="_power")])
    envs = make_sb3_env(make(limited), 2)
    envs.reset()
    assert envs.step(np.array([1, 0]))[3][0]["costs"]["_power"].tolist() == [1, 0, 0, 0]
    links = make("random", action="priority", observation="links")
    with pytest.raises(LaesError, match="features_extractor_class"):
        PPO(EquivariantPolicy, links, policy_kwargs={"features_extractor_class": CombinedExtractor})
    with pytest.raises(LaesError, match=r"build\(envs, seed\): return RecurrentPPO"):
        train(ENV, algorithm="recurrent-ppo")
    with pytest.raises(LaesError, match="running statistics"):
        make_sb3_env(gym.wrappers.NormalizeObservation(ENV))


class SixValues(gym.Wrapper):
    def step(self, action):
        return *self.env.step(action), 0.0


class NewEachTime(gym.Wrapper):
    def reset(self, **options):
        self.env = make(NETWORK, horizon=20)
        return self.env.reset(**options)


@pytest.mark.parametrize(
    ("wrapper", "cause"), [(SixValues, "6 values"), (NewEachTime, "a new env")]
)
def test_a_faulty_wrapper_is_blamed_and_no_agent(wrapper, cause):
    env = wrapper(make(NETWORK, horizon=20))
    with pytest.raises(LaesError, match=f"^A wrapper among {wrapper.__name__} .*{cause}"):
        evaluate(env, {"it": lambda observation: 0}, 2)
    with pytest.raises(LaesError, match=cause):
        train(env, algorithm="ppo", steps=1)


def test_a_model_is_never_scored_unmarked_on_its_training_runs():
    model = ppo(make_sb3_env(ENV, 2), seed=0).learn(8)
    for agent in (model, lambda observation: model.predict(observation, deterministic=True)[0]):
        chosen = evaluate(ENV, {"it": agent}, 2, shuffled=False)
        assert f"seed {chosen.seed}\n" in str(chosen) and chosen.seed > 1
        assert "[trained on these runs]" in str(evaluate(ENV, {"it": agent}, 2, seed=1))
        assert "trained on" not in str(evaluate(ENV, {"it": agent}, 2, seed=2))
