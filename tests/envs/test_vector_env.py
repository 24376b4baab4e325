import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import SyncVectorEnv

from helpers import BLOCK, every_mode, make
from laes_gym import LaesError
from laes_gym.envs.vector import AutoresetMode

# Before 1.4, Gymnasium's own envs and statistics are an answer for the default mode only.
IS_OLD = tuple(map(int, gym.__version__.split(".")[:2])) < (1, 4)
MODES = [AutoresetMode.NEXT_STEP] if IS_OLD else list(AutoresetMode)


def test_same_step_autoreset_warns_where_gymnasium_miscounts(monkeypatch):
    monkeypatch.setattr("laes_gym.envs.vector._MISCOUNTS_SAME_STEP", True)
    with pytest.warns(UserWarning, match="miscounts"):
        gym.make_vec("LAES-v0", 2, autoreset_mode="SameStep")


@every_mode
@pytest.mark.parametrize("autoreset", MODES)
def test_it_equals_gymnasiums_own_vector_of_single_envs(mode, autoreset):
    settings = {"network": "random", "horizon": 4, "shuffle_links": True, **mode}
    count = BLOCK + 3 if autoreset is AutoresetMode.NEXT_STEP else 5
    ours = gym.make_vec("LAES-v0", count, autoreset_mode=autoreset, **settings)
    theirs = SyncVectorEnv(
        [lambda: make(**settings)] * count, **{} if IS_OLD else {"autoreset_mode": autoreset}
    )
    assert not isinstance(ours, SyncVectorEnv)
    assert ours.metadata["autoreset_mode"] is autoreset
    assert data_equivalence(ours.reset(seed=9), theirs.reset(seed=9), exact=True)
    ours.action_space.seed(0)
    for _ in range(11):
        np.testing.assert_array_equal(ours.action_masks(), theirs.call("action_masks"))
        actions = ours.action_space.sample()
        step = ours.step(actions)
        assert data_equivalence(step, theirs.step(actions), exact=True)
        if autoreset is AutoresetMode.DISABLED and step[3].any():
            assert data_equivalence(ours.reset(), theirs.reset(), exact=True)


@pytest.mark.parametrize("autoreset", MODES)
def test_episode_statistics_are_right_in_each_autoreset_mode(autoreset):
    """Idling for 5 slots costs 0.01 x 10 links x (1 + ... + 5)."""
    envs = gym.make_vec("LAES-v0", 3, horizon=5, autoreset_mode=autoreset)
    envs = gym.wrappers.vector.RecordEpisodeStatistics(envs)
    envs.reset(seed=0)
    for _ in range(18):
        truncated = envs.step(np.zeros(3, int))[3]
        if autoreset is AutoresetMode.DISABLED and truncated.any():
            envs.reset(options={"reset_mask": truncated})
    assert list(envs.length_queue) == [5] * 9
    assert list(envs.return_queue) == pytest.approx([-1.5] * 9)


def test_one_bad_action_refuses_the_whole_step():
    envs = gym.make_vec("LAES-v0", 3, observation="dict")
    envs.reset(seed=0)
    for bad in ([0, 0, 56], [0, 0]):
        with pytest.raises(LaesError, match="each of the 3 envs"):
            envs.step(np.array(bad))
    assert (envs.step(np.zeros(3, int))[0]["slot"] == 1).all()


def test_seeds_may_be_an_array():
    envs = gym.make_vec("LAES-v0", 3)
    np.testing.assert_array_equal(envs.reset(seed=np.arange(5, 8))[0], envs.reset(seed=5)[0])


def test_a_step_past_the_end_raises_with_autoreset_disabled():
    envs = gym.make_vec("LAES-v0", 2, horizon=1, autoreset_mode=AutoresetMode.DISABLED)
    envs.reset(seed=0)
    envs.step(np.zeros(2, int))
    with pytest.raises(LaesError, match="Call reset"):
        envs.step(np.zeros(2, int))
