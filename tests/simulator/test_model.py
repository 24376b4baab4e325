"""The simulator against the plain model, and the draws against their distributions."""

import functools

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import plain_model
from helpers import episode, make
from laes_agents import LAES, UCB, AgeBased, Random
from laes_gym import (
    AtMost,
    Beta,
    ConflictGraph,
    Constant,
    Drifting,
    GeneratedChannels,
    GeneratedValues,
    GilbertElliott,
    Network,
    RandomNetwork,
    ScheduleList,
    Trace,
    ValueTrace,
    evaluate,
)
from laes_gym.compiled.draws import run_keys

MEANS, CHANCES = [0.9, 0.3, 0.6, 0.5, 0.1], [0.8, 0.4, 1.0, 0.6, 0.7]
EDGES, LISTED = [(0, 1), (1, 2), (2, 3), (3, 4), (0, 2)], [{0, 1, 2}, {2, 3}, {4}]
BY_NAME = {"action": "binary", "observation": "dict"}
INTERFERENCE = {
    "at most": (AtMost(2), lambda s: len(s) <= 2),
    "graph": (ConflictGraph(5, EDGES), lambda s: not any(a in s and b in s for a, b in EDGES)),
    "list": (ScheduleList(5, LISTED), lambda s: any(set(s) <= listed for listed in LISTED)),
}
AGENTS = {
    "laes": (lambda env: LAES(env, 12, seed=5), lambda age, ucb: age + 12 * ucb),
    "ucb": (lambda env: UCB(env, seed=5), lambda age, ucb: ucb),
    "age": (lambda env: AgeBased(env, seed=5), lambda age, ucb: age),
}


@pytest.mark.parametrize("kind", INTERFERENCE)
@pytest.mark.parametrize(
    ("name", "known"), [("laes", True), ("ucb", True), ("age", True), ("laes", False)]
)
def test_env_and_evaluate_agree_with_the_plain_model_slot_by_slot(kind, name, known):
    (interference, feasible), (build, weigh) = INTERFERENCE[kind], AGENTS[name]
    network = Network(MEANS, CHANCES, interference, channel_known=known)
    env = make(network, horizon=200, age_penalty=0.02, observation="dict")

    def plain(key):
        links = [plain_model.Link(*truth) for truth in zip(MEANS, CHANCES, strict=True)]
        return plain_model.Run(links, feasible, 0.02, key, known)

    assert_as_in_the_plain_model(env, build(env), weigh, plain)


def assert_as_in_the_plain_model(env, agent, weigh, plain):
    measured = evaluate(env, {"it": agent}, runs=2, seed=5)["it"]
    for run in range(2):
        model = plain(plain_model.key_of(5, run))
        expected = list(model.play(weigh, env.horizon))
        steps = episode(env, agent, seed=None if run else 5)
        for (seen, _, reward, info), (state, due, figures) in zip(steps, expected, strict=True):
            assert {key: part.tolist() for key, part in seen.items()}.items() <= state.items()
            assert info["delivered"].tolist() == figures["delivered"]
            assert (info["value"], info["total_age"]) == (figures["value"], figures["total_age"])
            assert (reward, info["regret"]) == pytest.approx((due, figures["regret"]), abs=1e-9)
        states, rewards, figures = zip(*expected, strict=True)
        assert measured.reward[run] == pytest.approx(np.mean(rewards))
        assert measured.regret[run] == pytest.approx(sum(it["regret"] for it in figures))
        assert measured.age_cost[run] == pytest.approx(np.mean([it["age_cost"] for it in figures]))
        assert measured.mean_age[run] == pytest.approx(np.mean([sum(it["age"]) for it in states]))
        delivered = [link.count / env.horizon for link in model.links]
        assert measured.delivery_ratio[run] == pytest.approx(delivered)


def flicker(rng):
    while True:
        yield rng.random((rng.integers(1, 9), 5)) < CHANCES


def wander(rng):
    while True:
        yield rng.random(5)


@functools.cache
def users_parts():
    return GeneratedChannels(5, flicker), GeneratedValues(5, wander)


def generated(generate, key, is_channels):
    """Channels and values get separate streams from the run's key."""
    blocks = generate(np.random.default_rng([key, is_channels]))
    return np.vstack([next(blocks) for _ in range(80)]).tolist()


COSTS = [("linear", lambda age: age), ("quadratic", lambda age: age**2)]
COSTS += [(cost, cost) for cost in (lambda age: age > 4, lambda age: 1.1**age)]


@pytest.mark.parametrize("seed", range(40))
def test_random_mixes_of_all_the_parts_agree_with_the_plain_model_slot_by_slot(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    interference, feasible = pick(*INTERFERENCE.values())
    interference = pick(
        interference, ScheduleList.from_rule(5, lambda it: feasible(np.flatnonzero(it)))
    )
    chances, correlation = rng.uniform(0.2, 0.9, 5), pick(0, 0, 0.7)
    markov = GilbertElliott((1 - correlation) * (1 - chances), (1 - correlation) * chances)
    channels = markov if correlation else pick(chances, users_parts()[0])
    values = pick(MEANS, Drifting(MEANS, 0.1), users_parts()[1])
    weights, arrivals = pick(None, rng.uniform(0.2, 5, 5)), pick(None, rng.uniform(0.1, 1, 5))
    (age_cost, cost), known, shuffle = pick(*COSTS), pick(True, False), pick(True, False)
    network = Network(
        values, channels, interference, channel_known=known, age_weights=weights, arrivals=arrivals
    )
    modes = {"action": pick("discrete", "binary"), "observation": "dict"}
    env = make(network, horizon=60, age_cost=age_cost, shuffle_links=shuffle, **modes)

    def plain(key):
        given = [np.ones(5) if it is None else it for it in (weights, arrivals)]
        truths = np.transpose([MEANS, network.on_chances, *given]).tolist()
        links = [plain_model.Link(*truth, correlation) for truth in truths]
        run = plain_model.Run(links, feasible, 0.01, key, known, cost, shuffle=shuffle)
        run.drift = 0.1 if isinstance(values, Drifting) else 0
        if isinstance(channels, GeneratedChannels):
            run.channels = generated(flicker, key, True)
        if isinstance(values, GeneratedValues):
            run.means = generated(wander, key, False)
        return run

    build, weigh = AGENTS["laes"]
    assert_as_in_the_plain_model(env, build(env), weigh, plain)


def serve_all(network, horizon, seed=0, **settings):
    """The channels and the total value of each slot, with every link always scheduled."""
    env = make(network, horizon=horizon, action="binary", **settings)
    env.reset(seed=seed)
    infos = [env.step(np.ones(network.links))[4] for _ in range(horizon)]
    return np.array([it["delivered"] for it in infos]), np.array([it["value"] for it in infos])


def test_channels_and_values_do_not_depend_on_actions():
    env = make(horizon=100, observation="dict")
    one, other = (episode(env, agent, seed=3) for agent in (UCB(env), Random(env)))
    assert all((a[0]["channel"] == b[0]["channel"]).all() for a, b in zip(one, other, strict=True))
    alike = [(a, b) for a, b in zip(one, other, strict=True) if a[1] == b[1]]
    assert 0 < len(alike) < 100
    assert all(a[3]["value"] == b[3]["value"] for a, b in alike)


@pytest.mark.parametrize(("a", "b"), [(2, 5), (0.4, 0.6), (1, 1), (300, 0.7)])
def test_beta_values_follow_their_distribution(a, b):
    _, values = serve_all(Network(Beta([a], [b])), 3000)
    assert stats.kstest(values, stats.beta(a, b).cdf).pvalue > 1e-4


def test_constant_values_never_vary():
    assert set(serve_all(Network(Constant([0.25, 0.5]), interference=AtMost(2)), 20)[1]) == {0.75}


def test_gilbert_elliott_has_its_transitions_and_starts_in_its_steady_state():
    on, _ = serve_all(Network([1], GilbertElliott(0.1, 0.3)), 20_000)
    on = on[:, 0]
    assert 1 - on[1:][on[:-1]].mean() == pytest.approx(0.1, abs=0.01)
    assert on[1:][~on[:-1]].mean() == pytest.approx(0.3, abs=0.025)
    wide = Network(np.ones(5000), GilbertElliott(0.01, 0.03), AtMost(5000))
    assert serve_all(wide, 1)[0].mean() == pytest.approx(0.75, abs=0.025)


def test_traces_start_where_told_wrap_round_and_stay_aligned():
    rng = np.random.default_rng(0)
    on, values = rng.random((7, 3)) < 0.6, rng.random((7, 3))
    fixed = Network(ValueTrace(values, start=2), Trace(on, start=2), AtMost(3))
    rows = (2 + np.arange(20)) % 7
    np.testing.assert_array_equal(serve_all(fixed, 20)[0], on[rows])
    np.testing.assert_allclose(serve_all(fixed, 20)[1], (on * values).sum(axis=1)[rows])
    starts = set()
    for seed in range(60):
        seen, value = serve_all(Network(ValueTrace(values), Trace(on), AtMost(3)), 7, seed)
        (start,) = [i for i in range(7) if (np.roll(on, -i, axis=0) == seen).all()]
        np.testing.assert_allclose(value, np.roll((on * values).sum(axis=1), -start))
        starts.add(start)
    assert len(starts) == 7


def test_random_networks_have_the_stated_ranges():
    means, chances = RandomNetwork(10).draw(run_keys(0, range(300)))
    assert stats.kstest(means.ravel(), stats.uniform(0.1, 0.9).cdf).pvalue > 1e-4
    assert stats.kstest(chances.ravel(), stats.uniform(0.2, 0.8).cdf).pvalue > 1e-4
    assert abs(np.corrcoef(means.ravel(), chances.ravel())[0, 1]) < 0.08


def test_a_random_networks_links_draw_their_correlations_weights_and_arrivals_from_the_ranges():
    def watch(**ranges):
        envs = gym.make_vec(
            "LAES-v0", 30, network=RandomNetwork(10, AtMost(10), **ranges), **BY_NAME
        )
        envs.reset(seed=0)
        seen = [envs.step(np.ones((30, 10)))[0] for _ in range(900)]
        return {key: np.array([it[key].ravel() for it in seen]).T for key in seen[0]}

    seen = watch(correlation=(0.3, 0.7), age_weights=(0.25, 4))
    assert stats.kstest(seen["age_weight"][:, 0], stats.uniform(0.25, 3.75).cdf).pvalue > 1e-4
    lagged = [np.corrcoef(on[1:], on[:-1])[0, 1] for on in seen["channel"] if on.mean() < 0.9]
    assert np.quantile(lagged, [0.25, 0.75]) == pytest.approx([0.4, 0.6], abs=0.04)
    seen = watch(arrivals=(0.1, 0.6))
    fresh = (seen["waiting"] & (seen["packet_age"] == 0)).mean(axis=1)
    assert np.quantile(fresh, [0.2, 0.8]) == pytest.approx([0.2, 0.5], abs=0.04)


def test_shuffling_moves_links_and_results_follow_each_link():
    env = make(Network([0.9, 0.5, 0.1]), horizon=300, shuffle_links=True, observation="dict")
    agent = UCB(env)
    favourites = {episode(env, agent, seed)[-1][0]["deliveries"].argmax() for seed in range(20)}
    assert favourites == {0, 1, 2}
    assert (evaluate(env, {"it": agent}, runs=20)["it"].delivery_ratio.argmax(axis=1) == 0).all()


@pytest.mark.parametrize("action", ["discrete", "binary", "priority"])
def test_a_hidden_channel_shows_nowhere_before_it_is_tried(action):
    """Two worlds differ only in channels that go untried, so all else must be equal."""
    rng = np.random.default_rng(1)

    def watch(on, actions):
        network = Network([0.9, 0.5, 0.7, 0.2], Trace(on, start=0), AtMost(2), channel_known=False)
        env = make(network, action=action, observation="dict")
        env.reset(seed=0)
        tried, shown, before = [], [], 0
        for chosen in actions:
            shown.append(env.action_masks())
            observation, reward, _, _, info = env.step(chosen)
            shown += [*observation.values(), reward, *info.values()]
            tried.append(observation["attempts"] > before)
            before = observation["attempts"]
        return np.array(tried), shown

    on = rng.random((60, 4)) < 0.5
    space = make(Network([1] * 4, interference=AtMost(2)), action=action).action_space
    space.seed(0)
    actions = [space.sample() for _ in on]
    tried, shown = watch(on, actions)
    other = on.copy()
    for link in range(4):  # The same share of ON slots, on which regret rests.
        other[~tried[:, link], link] = rng.permutation(on[~tried[:, link], link])
    assert (other != on).any()
    for ours, theirs in zip(shown, watch(other, actions)[1], strict=True):
        np.testing.assert_allclose(np.asarray(ours, float), theirs, atol=1e-12)
