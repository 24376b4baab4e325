import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence

from helpers import MODES, ROOT, every_mode, make
from laes_gym import AtMost, ConflictGraph, LaesError, Network, RandomNetwork, ScheduleList
from laes_gym.compiled.layout import AGE, ATTEMPTS, DELIVERIES, KNOWN_ROWS, ON_COUNT, VALUE_SUM
from laes_gym.envs.batch import Batch
from laes_gym.envs.columns import EXACT, read_row
from laes_gym.simulator.simulator import empty_blocks


@every_mode
def test_gymnasium_checks_pass_with_no_warning(mode):
    with warnings.catch_warnings(action="error"):
        check_env(make(**mode), skip_render_check=mode != MODES[0])


@every_mode
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_mid_episode_goes_on_identically(mode, clone):
    env = make("random", horizon=15, shuffle_links=True, **mode)
    env.action_space.seed(0)
    env.reset(seed=0)
    for _ in range(5):
        env.step(env.action_space.sample())
    twin = clone(env)
    for action in [env.action_space.sample() for _ in range(10)]:
        assert data_equivalence(env.step(action), twin.step(action), exact=True)
    assert data_equivalence(env.reset(), twin.reset(), exact=True)


@every_mode
def test_no_two_observations_or_infos_share_memory(mode):
    env = make(**mode)
    first = env.reset(seed=0)[0]
    things = [first]
    for _ in range(3):
        observation, _, _, _, info = env.step(env.action_space.sample())
        things += [observation, info["delivered"], env.action_masks()]
    arrays = [a for it in things for a in (it.values() if isinstance(it, dict) else [it])]
    assert not any(np.shares_memory(a, b) for i, a in enumerate(arrays) for b in arrays[:i])


@pytest.mark.parametrize("observation", ["flat", "dict"])
def test_a_long_idle_episode_truncates_at_its_horizon_inside_the_space(observation):
    env = make(horizon=2500, observation=observation)
    env.reset(seed=0)
    steps = [env.step(0) for _ in range(2500)]
    assert [step[3] for step in steps] == [False] * 2499 + [True]
    assert not any(step[2] for step in steps)
    assert steps[-1][0] in env.observation_space
    assert steps[-1][4]["total_age"] == 25_000
    assert env.observation_space == make(horizon=5, observation=observation).observation_space


def test_the_flat_observation_decodes_to_exact_counts():
    rng = np.random.default_rng(0)
    batch = Batch(make().settings, 64)
    observations, known = batch.observations, batch.state[0, :KNOWN_ROWS]
    for slot in (0, 1, 99_999, 100_000, 1_000_000):
        known[[AGE, DELIVERIES, ON_COUNT]] = rng.integers(0, slot + 1, (3, 10, 64))
        known[VALUE_SUM], known[ATTEMPTS] = rng.integers(0, known[DELIVERIES] + 1), slot + 1
        batch.slot = slot
        for lane, row in enumerate(batch.observe().astype(float)):
            decoded = empty_blocks(batch.settings, 1, 1, False, 0).state[0, :KNOWN_ROWS]
            assert read_row(observations.columns, True, row, decoded) == (slot, EXACT)
            np.testing.assert_array_equal(decoded[..., 0], known[..., lane])


def test_true_means_do_not_reach_the_observation():
    envs = [make(Network(means, [0.5, 0.5])) for means in ([0.9, 0.1], [0.2, 0.7])]
    seen = [[env.reset(seed=0)[0], *(env.step(0)[0] for _ in range(20))] for env in envs]
    np.testing.assert_array_equal(*seen)


def test_masks_allow_only_on_links_and_a_masked_action_still_steps():
    env = make(Network([0.5] * 3, [0.3] * 3, AtMost(2)), observation="dict")
    assert env.schedules.shape == (7, 3)
    assert not env.schedules[0].any()
    observation, all_off = env.reset(seed=0)[0], 0
    for _ in range(50):
        off = observation["channel"] == 0
        assert env.action_masks().tolist() == [not (row & off).any() for row in env.schedules]
        all_off += off.all()
        observation, _, _, _, info = env.step(6)
        assert (info["delivered"] == env.schedules[6] & ~off).all()
    assert all_off


def test_binary_masks_have_two_entries_a_link():
    env = make(action="binary", observation="dict")
    channel = env.reset(seed=0)[0]["channel"]
    assert env.action_masks().reshape(10, 2).tolist() == [[True, bool(on)] for on in channel]


@pytest.mark.parametrize(
    "interference",
    [AtMost(1), ConflictGraph(3, [(0, 1), (1, 2), (0, 2)]), ScheduleList(3, [[0], [1], [2]])],
)
def test_the_repair_is_random_and_ignores_value_and_age(interference):
    env = make(Network([1, 0.5, 0], interference=interference), action="binary")
    env.reset(seed=0)
    infos = [env.step(np.ones(3, np.float32))[4] for _ in range(900)]
    served = np.array([info["delivered"] for info in infos])
    assert all(info["repaired"] for info in infos)
    assert (served.sum(axis=1) == 1).all()
    assert served.mean(axis=0) == pytest.approx([1 / 3] * 3, abs=0.06)
    assert (served[1:] & served[:-1]).sum() / 899 == pytest.approx(1 / 3, abs=0.06)
    assert not env.step([0, 1, 0])[4]["repaired"]


def test_priorities_serve_the_highest_on_links():
    env = make(action="priority", observation="dict")
    on = np.flatnonzero(env.reset(seed=0)[0]["channel"])
    assert np.flatnonzero(env.step(np.linspace(1, -1, 10))[4]["delivered"]).tolist() == list(on[:2])
    assert env.step(-np.ones(10))[4]["delivered"].sum() == 2


@pytest.mark.parametrize(
    ("action", "bad"),
    [
        *(("discrete", bad) for bad in (-1, 56, 2**70, 1.5, "1", None, [1, 2], np.nan)),
        *(("binary", bad) for bad in ([1] * 9, [2] * 10, [0.5] * 10, 1)),
        *(("priority", bad) for bad in ([1.5] * 10, [np.nan] * 10, [[0] * 10] * 2)),
    ],
)
def test_an_action_outside_the_space_is_refused_and_changes_nothing(action, bad):
    env, twin = make(action=action), make(action=action)
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(LaesError, match="outside the action space"):
        env.step(bad)
    good = env.action_space.sample()
    assert data_equivalence(env.step(good), twin.step(good))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"network": "fadding"}, "Did you mean 'fading'"),
        ({"horizon": 0}, "horizon must be a whole number, 1 or more"),
        ({"age_penalty": -1}, "age_penalty must be"),
        ({"age_penalty": np.nan}, "age_penalty must be"),
        ({"action": "prority"}, "Did you mean 'priority'"),
        ({"observation": "dic"}, "Did you mean 'dict'"),
        ({"horizn": 5}, "Did you mean 'horizon'"),
        ({"shuffle_links": "no"}, "True or False"),
        ({"network": RandomNetwork(1000, AtMost(100))}, 'action="priority" or action="binary"'),
    ],
)
def test_bad_settings_name_the_cause_and_the_fix(settings, message):
    with pytest.raises(LaesError, match=message):
        gym.make("LAES-v0", **settings)


def test_a_step_before_reset_is_refused():
    with pytest.raises(gym.error.ResetNeeded, match="reset"):
        make().step(0)


def test_text_frames_show_channels_service_and_ages():
    env = make(Network([1, 1], [1, 1e-12], names=["door", "roof"]), render_mode="ansi")
    env.reset(seed=0)
    for _ in range(3):
        env.step(1)
    rows = [line.split()[:4] for line in env.render().splitlines()[2:]]
    assert rows == [["door", "ON", "served", "1"], ["roof", "OFF", "3", "######"]]


def test_frames_are_of_one_size_and_record_as_video(tmp_path):
    env = gym.wrappers.RecordVideo(make(horizon=5, render_mode="rgb_array"), tmp_path / "videos")
    env.reset(seed=0)
    frames = [(env.step(0), env.render())[1] for _ in range(5)]
    env.close()
    wide = make(RandomNetwork(300), render_mode="rgb_array")
    wide.reset()
    assert {(it.shape, it.dtype) for it in [*frames, wide.render()]} == {
        ((368, 640, 3), np.dtype("u1"))
    }
    assert (frames[0] != frames[4]).any()
    assert next((tmp_path / "videos").glob("*.mp4")).stat().st_size > 0


def test_an_unknown_argument_is_pythons_own_error_too():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as error:
        make(frameskip=1)
    assert isinstance(error.value, LaesError)


def test_a_time_limit_beyond_the_horizon_is_refused():
    with pytest.raises(LaesError, match="horizon=3000"):
        make(max_episode_steps=3000)


def test_a_setting_cannot_be_changed():
    envs = gym.make_vec("LAES-v0", 2, vectorization_mode="sync")
    with pytest.raises(LaesError, match="Make a new env"):
        envs.set_attr("age_penalty", 1.0)
    assert envs.get_attr("age_penalty") == (0.01, 0.01)


def test_a_spec_with_a_path_goes_through_json():
    env = make(ROOT / "docs" / "example" / "network.toml")
    assert gym.make(EnvSpec.from_json(env.spec.to_json())).settings == env.settings
