"""A user's generators, rules and costs, and the other additions to the model."""

import copy
import csv
import functools
import pickle
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from helpers import BLOCK, assert_same_metrics, every_mode, make, python, subsets
from laes_agents import UCB, Lookahead, Whittle, WhittleOracle
from laes_gym import (
    AtMost,
    Drifting,
    GeneratedChannels,
    GeneratedValues,
    LaesError,
    Network,
    RandomNetwork,
    ScheduleList,
    evaluate,
)


@functools.cache
def own_network():
    def fade(rng):
        level = rng.normal(size=3)
        while True:
            level = 0.9 * level + 0.44 * rng.normal(size=3)
            yield level > -0.5

    def tide(rng):
        while True:
            yield np.tile(rng.random(3), (40, 1))

    return Network(
        GeneratedValues(3, tide),
        GeneratedChannels(3, fade),
        ScheduleList.from_rule(3, lambda sending: sending @ [1, 1, 2] <= 2),
        age_weights=[1, 3, 0.5],
        arrivals=[0.3, 1, 0.6],
    )


def own_env(horizon=300, **settings):
    return make(own_network(), horizon=horizon, age_cost=lambda age: age > 4, **settings)


@pytest.mark.slow
def test_figures_are_the_same_for_any_workers_on_dask_and_after_a_resume(dask, tmp_path):
    env = own_env(horizon=30)
    agents, runs = {"it": Whittle(env), "mine": lambda observation: 1}, 12
    alone = evaluate(env, agents, runs)
    evaluate(env, agents, 5, out=tmp_path)
    for options in ({"workers": 2}, {"cluster": dask[0]}, {"out": tmp_path}):
        assert_same_metrics(evaluate(env, agents, runs, **options), alone)
    many = evaluate(env, {"it": agents["it"]}, BLOCK + 3, workers=2)
    np.testing.assert_array_equal(many["it"].reward[:runs], alone["it"].reward)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_mid_episode_goes_on_identically(clone):
    env = own_env(horizon=600, memory=True)
    env.reset(seed=0)
    for slot in range(300):
        env.step(slot % 5)
    twin = clone(env)
    for slot in range(300):
        assert data_equivalence(env.step(slot % 5), twin.step(slot % 5), exact=True)


@every_mode
def test_the_env_passes_gymnasiums_checks_and_the_vector_env_equals_it(mode):
    env = own_env(horizon=6, memory=True, **mode)
    check_env(env, skip_render_check=True)
    ours, theirs = (
        gym.make_vec("LAES-v0", 3, vectorization_mode=how, **vars(env.settings))
        for how in ("vector_entry_point", "sync")
    )
    assert data_equivalence(ours.reset(seed=1), theirs.reset(seed=1), exact=True)
    for _ in range(15):
        np.testing.assert_array_equal(ours.action_masks(), theirs.call("action_masks"))
        actions = ours.action_space.sample()
        assert data_equivalence(ours.step(actions), theirs.step(actions), exact=True)


def test_a_link_with_no_packet_is_masked_and_trying_it_shows_nothing():
    network = Network([1, 1], None, AtMost(2), channel_known=False, arrivals=[1e-9, 1])
    env = make(network, action="binary", observation="dict", render_mode="ansi")
    env.reset(seed=0)
    assert env.action_masks().tolist() == [True, False, True, True]
    assert env.step([1, 1])[0]["attempts"].tolist() == [0, 1]
    assert "none" in env.render().splitlines()[2]


def test_memory_stays_flat_in_the_horizon():
    def fade(rng):
        while True:
            yield rng.random((500, 4)) < 0.5

    peaks = []
    for horizon in (10, 5000, 50_000):
        env = make(Network([0.5] * 4, GeneratedChannels(4, fade)), horizon=horizon)
        tracemalloc.start()
        evaluate(env, {"it": Whittle(env)}, runs=4)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 45_000 * 4 * 4  # A byte for each further slot, run and link.


def test_results_open_without_the_code_and_say_what_is_estimated(tmp_path):
    env = own_env(horizon=50)
    results = evaluate(env, {"it": Lookahead(env), "told": WhittleOracle(env)}, 3, out=tmp_path)
    assert "estimated from sample runs" in str(results)
    code = "import laes_gym, sys; print(laes_gym.load_results(sys.argv[1]))"
    assert python(code, tmp_path).strip() == str(results)
    with np.load(tmp_path / "results.npz", allow_pickle=False) as stored:
        assert not any(stored[name].dtype.hasobject for name in stored)
    with open(tmp_path / "runs.csv", newline="") as file:
        assert float(next(csv.DictReader(file))["age_cost"]) == results["it"].age_cost[0]


def test_an_edited_generator_gives_no_stale_figures(tmp_path):
    def env_with(late_chance):
        def fade(rng):
            yield rng.random((1000, 2)) < 0.5
            while True:
                yield rng.random((100, 2)) < late_chance

        return make(Network([0.5, 0.5], GeneratedChannels(2, fade)), horizon=1100)

    evaluate(env := env_with(0.5), {"it": UCB(env)}, 2, out=tmp_path)
    with pytest.raises(LaesError, match="differently"):
        evaluate(env := env_with(0.9), {"it": UCB(env)}, 2, out=tmp_path)


@pytest.mark.parametrize("seed", range(5))
def test_a_rules_schedules_equal_brute_force(seed):
    gains = np.random.default_rng(seed).exponential(size=(7, 7)) + 6 * np.eye(7)

    def fits(sending):
        signal = np.diag(gains)
        return (signal >= 2 * (0.1 + gains @ sending - signal))[sending].all()

    listed = ScheduleList.from_rule(7, fits).schedules(7)
    assert sorted(map(tuple, listed)) == [tuple(row) for row in subsets(7) if fits(row)]


def ends(rng):
    yield np.ones((30, 2))


def breaks(rng):
    yield np.ones((7, 2))
    raise KeyError("gone")


def bends(rng):
    yield from np.ones((4, 2))
    yield np.ones(3)


def exceeds(rng):
    while True:
        yield [[1, 1], [1, 1.5]]


def unseeded(rng):
    while True:
        yield np.random.default_rng().random(2) < 0.5


def pairs_only(sending):
    return sending.sum() != 1


def always(sending):
    return True


def falling(age):
    return np.minimum(age, 12 - age)


def undefined(age):
    return np.sqrt(age - 2)


def exploding(age):
    return np.exp(age)


def play(network="fading", **settings):
    env = make(network, **settings)
    evaluate(env, {"it": UCB(env)}, runs=2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Network([1, 1], age_weights=[1, 0]), r"age_weights\[1\] is 0.0; .* above 0"),
        (lambda: Network([1, 1], age_weights=[1]), "1 numbers for 2 links"),
        (lambda: Network([1, 1], arrivals=[1.2, 1]), r"arrivals\[0\] is 1.2; .* \[0, 1\]"),
        (lambda: Drifting([0.5], 2), "must be a probability"),
        (lambda: RandomNetwork(3, arrivals=0.5), r"a range \(low, high\)"),
        (lambda: RandomNetwork(3, age_weights=(2, 1)), r"a range \(low, high\)"),
        (lambda: play(age_cost="cubic"), "'linear', 'quadratic'"),
        (lambda: play(age_cost=falling), "falling falls from 6 to 5 at age 7"),
        (lambda: play(age_cost=undefined), "undefined gives NaN at age 1"),
        (
            lambda: play(Network([1, 0], [1, 0.0001]), age_cost=exploding),
            "exploding overflows at age 703",
        ),
        (lambda: play(age_cost=lambda age: max(age, 3)), "use NumPy"),
        (lambda: play(Network([1, 1], GeneratedChannels(2, ends))), "slot 30, .* ends ended"),
        (lambda: play(Network([1, 1], GeneratedChannels(2, breaks))), "slot 7, .* breaks raised"),
        (lambda: play(Network(GeneratedValues(2, bends))), r"slot 4, .* bends yielded shape \(3,"),
        (lambda: play(Network(GeneratedValues(2, exceeds))), "slot 1, .* exceeds gave link 1 1.5"),
        (lambda: GeneratedChannels(2, unseeded), "unseeded gave other draws"),
        (lambda: GeneratedChannels(2, ends(None)), "without calling it"),
        (lambda: ScheduleList.from_rule(3, pairs_only), "pairs_only allows .* not their part"),
        (lambda: ScheduleList.from_rule(500, always), "always allows too many schedules"),
        (lambda: ScheduleList.from_rule(3, lambda sending: sending), "one True or False"),
    ],
)
def test_bad_input_names_the_users_function_and_the_slot(call, message):
    with pytest.raises(LaesError, match=message):
        call()
