"""A trajectory is the run that `evaluate` scored."""

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.figure import Figure

import laes_agents
import laes_gym
from laes_gym import AtMost, Battery, LaesError, RandomNetwork, WakeUp

NETWORK = RandomNetwork(
    4, AtMost(2), channel_known=False, drift=0.05, mechanisms=[Battery(3, 0.4), WakeUp(0.2)]
)


def make(**changes):
    modes = {"action": "weight", "observation": "links", "shuffle_links": True, "horizon": 60}
    return gym.make("LAES-v0", network=NETWORK, age_cost="quadratic", **modes | changes)


class Batched:
    batched = True

    def predict(self, observations, state=None, episode_start=None, deterministic=True):
        return 1 - observations[..., 1], None


def model_of(env):
    stable_baselines3 = pytest.importorskip("stable_baselines3")
    from laes_agents.sb3 import EquivariantPolicy

    return stable_baselines3.PPO(EquivariantPolicy, laes_agents.make_sb3_env(env, 2), seed=900)


def stacked(env):
    return gym.wrappers.FrameStackObservation(env, 2)


AGENTS = {
    "scheduler": lambda env: laes_agents.LAES(env, 5),
    "random scheduler": laes_agents.Random,
    "function": lambda env: lambda observation: 1 - observation[:, 1],
    "function that draws": lambda env: lambda observation: np.random.uniform(-1, 1, 4),
    "batched": lambda env: Batched(),
    "wrapped": lambda env: laes_gym.Wrapped(lambda frames: 1 - frames[0, :, 1], stacked),
    "model": model_of,
    "sampling model": model_of,
}


@pytest.mark.parametrize("kind", [*AGENTS, "wrapped env"])
def test_its_sums_are_the_metrics_of_the_scored_run(kind):
    env = gym.wrappers.ClipAction(make()) if kind == "wrapped env" else make()
    agent = AGENTS.get(kind, AGENTS["scheduler"])(env)
    options = {"seed": 3, "deterministic": kind != "sampling model"}
    scored = laes_gym.evaluate(env, {"agent": agent}, runs=6, **options)["agent"]
    run = laes_gym.trajectory(env, agent, run=4, **options)
    assert run.reward.mean() == pytest.approx(scored.reward[4], rel=1e-12)
    assert np.allclose(run.age.mean(axis=0), scored.link_age[4])
    assert np.allclose(run.sent.mean(axis=0), scored.attempt_ratio[4])
    assert np.allclose(run.delivered.mean(axis=0), scored.delivery_ratio[4])
    assert np.allclose(run.states["charge"].mean(axis=0), scored.state_means["charge"][4])
    assert np.array_equal(run.delivered, run.sent & run.on)
    assert len(np.unique(run.means)) > 4 and 0.55 not in run.means


def test_it_is_a_table_and_two_pictures_go_one_above_the_other():
    env = make()
    run = laes_gym.trajectory(env, laes_agents.MaxAgeFirst(env))
    top, bottom = Figure().subplots(2, sharex=True)
    assert run.plot(top) is top and run.plot(ax=bottom, slots=range(10, 30)) is bottom
    deliveries, failures = (len(line.get_xdata()) for line in top.lines)
    assert (deliveries, failures) == (run.delivered.sum(), (run.sent & ~run.on).sum())
    pytest.importorskip("pandas")
    frame = run.to_pandas().set_index(["slot", "link"])
    assert frame.loc[(7, "2"), "age"] == run.age[7, 2] and "charge" in frame


def test_two_pictures_with_no_failed_try_fill_the_users_figure_and_keep_its_size():
    env = gym.make("LAES-v0")
    run = laes_gym.trajectory(env, laes_agents.AgeBased(env))
    figure = Figure(figsize=(6, 8), layout="constrained")
    panels = [run.plot(panel) for panel in figure.subplots(2)]
    figure.draw_without_rendering()
    assert figure.get_size_inches().tolist() == [6, 8]
    assert min(panel.get_position().height for panel in panels) > 0.35


def test_what_it_cannot_show_is_refused():
    env = make()
    agent = laes_agents.MaxAgeFirst(env)
    with pytest.raises(LaesError, match="Pass one of them"):
        laes_gym.trajectory(env, [agent, agent])
    with pytest.raises(LaesError, match="run must be"):
        laes_gym.trajectory(env, agent, run=-1)
    with pytest.raises(LaesError, match="shorter horizon"):
        laes_gym.trajectory(gym.make("LAES-v0", horizon=10**11), lambda observation: 0)
