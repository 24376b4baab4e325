"""What `evaluate` does by default so that a comparison is fair."""

import copy
import pickle

import numpy as np
import pytest

import laes_agents
from helpers import assert_same_metrics, make, plain_loop
from laes_agents import AgeBased, Lookahead
from laes_gym import (
    ConflictGraph,
    GilbertElliott,
    LaesError,
    Network,
    Trace,
    evaluate,
    get_network,
    load_results,
    parallel_env,
    trajectory,
)

pytestmark = pytest.mark.usefixtures("small_budgets")
MODES = {"action": "priority", "observation": "dict", "horizon": 200}
MEANS = get_network("fading").means


def oldest(seen):
    return np.tanh(seen["age"] / 50)


def memorised(seen):
    return np.tanh((seen["age"] + 30 * MEANS) / 80)


def test_an_agent_that_knows_the_network_gets_a_second_row_everywhere(tmp_path):
    env = make(**MODES)
    agents = {"mine": memorised, "oldest": oldest, "age": AgeBased(env)}
    results = evaluate(env, agents, 6, out=tmp_path)
    assert list(results) == ["mine", "mine, links shuffled", "oldest", "age"]
    shuffled = make(**MODES, shuffle_links=True)
    assert results["mine, links shuffled"].reward[2] == pytest.approx(
        plain_loop(shuffled, memorised, 2)
    )
    for shown in (results, load_results(tmp_path), evaluate(env, agents, 6, out=tmp_path)):
        assert_same_metrics(shown, results)
        assert str(shown).count("[knows this network]") == 1
    assert list(evaluate(env, agents, 2, shuffled=False)) == list(agents)
    assert list(evaluate(shuffled, {"mine": memorised}, 2)) == ["mine"]
    swept = laes_agents.sweep(
        lambda slots: make(**MODES | {"horizon": slots}), [99], {"mine": lambda env: memorised}, 2
    )
    assert "mine, links shuffled" in swept.to_latex()


def test_a_graph_that_suits_its_links_marks_no_honest_agent():
    # Each valuable link has only a worthless rival, so any scheduler loses by a shuffle.
    pairs = ConflictGraph(6, [(0, 1), (2, 3), (4, 5)])
    env = make(Network([1, 0] * 3, [1, 0.1] * 3, pairs), **MODES)
    assert list(evaluate(env, {"oldest": oldest}, 2)) == ["oldest"]
    ring = ConflictGraph(10, [(link, (link + 1) % 10) for link in range(10)])
    on_ring = make(get_network("fading").replace(interference=ring), **MODES)
    assert len(evaluate(on_ring, {"oldest": oldest, "mine": memorised}, 2)) == 3


class Coin:
    """Greedily it always takes the likelier action."""

    def __init__(self, *probabilities):
        self.probabilities = probabilities

    def predict(self, observation, deterministic):
        if deterministic:
            return np.argmax(self.probabilities), None
        return np.random.choice(len(self.probabilities), p=self.probabilities), None


def test_an_agent_samples_only_where_that_is_clearly_better():
    env = make(Network(channels=[1, 1]), horizon=50)
    starving = Coin(0, 0.6, 0.4)
    results = evaluate(env, {"it": starving}, 3)
    assert "it [sampled]" in str(results)
    assert_same_metrics(results, evaluate(env, {"it": starving}, 3, deterministic=False))
    assert trajectory(env, starving, run=2).reward.mean() == pytest.approx(results["it"].reward[2])
    assert "sampled" not in str(evaluate(env, {"it": starving}, 3, deterministic=True))
    one_link = make(Network(channels=[1]), horizon=50)
    results = evaluate(
        one_link, {"it": Coin(0.3, 0.7), "seeds": [Coin(0.3, 0.7), Coin(0.6, 0.4)]}, 3
    )
    assert results["it"].reward.tolist() == [-1] * 3 and "[2 seeds] [1 sampled]" in str(results)


def test_a_shared_policy_of_the_parallel_env_samples():
    env = parallel_env(network=Network(channels=[1] * 3), horizon=60)
    results = evaluate(env, {"it": Coin(0.7, 0.3)}, 3)
    assert "[sampled]" in str(results) and results["it"].weighted_age.mean() < 15


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_planners_copy_has_a_future_of_its_own_and_makes_an_oracle(duplicate):
    env = make(Network([1, 1], [0.5, 0.5], channel_known=False), horizon=60, age_penalty=0)

    def peek(seen):
        return 1 if duplicate(env.unwrapped).step(1)[1] else 2

    results = evaluate(env, {"it": peek}, 10)
    # With the true future it would earn 0.75.
    assert results["it"].reward.mean() == pytest.approx(0.5, abs=0.08)
    assert "it [oracle]" in str(results) and "not repeat" not in str(results)
    untouched = evaluate(env, {"it": lambda seen: 1, "copying": lambda seen: peek(seen) and 1}, 2)
    assert untouched["it"].reward.tolist() == untouched["copying"].reward.tolist()


def test_a_copy_knows_of_a_bursty_channel_only_what_tries_have_shown():
    channels = GilbertElliott([0.05, 0.05], [0.05, 0.05])
    env = make(Network([1, 1], channels, channel_known=False), horizon=200, age_penalty=0)

    def after_peeking_at(link):
        return lambda seen: 1 if copy.deepcopy(env).step(link)[1] else 0

    results = evaluate(env, {"it": after_peeking_at(1)}, 6, shuffled=False)["it"]
    # A copy that held the true channel would never fail, and one with no memory half of the time.
    assert 0.6 < results.delivery_ratio[:, 0].sum() / results.attempt_ratio[:, 0].sum() < 0.95


def test_a_copy_of_a_trace_is_refused():
    env = make(Network(channels=Trace([[1, 0], [0, 1]])), horizon=5)
    with pytest.raises(LaesError, match="would see the true one"):
        evaluate(env, {"it": lambda seen: copy.deepcopy(env) and 0}, 1)


SUMS = np.zeros(10)
CALLS = 0


def through_globals(seen):
    global CALLS, NEW
    CALLS += 1
    NEW = 1
    SUMS[:] += seen["mean_value"]
    return np.tanh((seen["age"] + SUMS / 10 + CALLS % 3) / 80)


class OnClass:
    sums = np.zeros(10)
    calls = 0

    def __call__(self, seen):
        OnClass.calls += 1
        self.sums[:] += seen["mean_value"]
        return np.tanh((seen["age"] + self.sums / 10 + self.calls % 3) / 80)


class OnSelf:
    def __init__(self, calls):
        self.sums, self.calls = np.zeros(10), calls

    def __call__(self, seen):
        self.calls += 1
        self.sums += seen["mean_value"]
        return np.tanh((seen["age"] + self.sums / 10 + self.calls % 3) / 80)


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_each_run_finds_globals_and_class_attributes_as_they_were_at_the_call(workers, monkeypatch):
    monkeypatch.setitem(globals(), "CALLS", 4)
    monkeypatch.setattr(OnClass, "calls", 4)
    agents = {"globals": through_globals, "class": OnClass(), "self": OnSelf(4)}
    results = evaluate(make("random", **MODES | {"horizon": 40}), agents, 3, workers=workers)
    assert len({tuple(agent.reward) for agent in results.values()}) == 1
    assert not SUMS.any() and not OnClass.sums.any() and CALLS == OnClass.calls == 4
    assert "NEW" not in globals() and "not repeat" not in str(results)


def test_runs_that_share_what_cannot_be_copied_are_refused():
    counter = (slot % 53 for slot in range(10**6))
    with pytest.raises(LaesError, match="cannot be copied"):
        evaluate(make(horizon=30), {"it": lambda seen: next(counter)}, 3)


def test_schedulers_gain_no_row_and_no_mark():
    env = make(horizon=50)
    assert "[" not in str(evaluate(env, {"it": Lookahead(env)}, 2)).splitlines()[3]
