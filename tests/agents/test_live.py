import numpy as np
import pytest

from helpers import episode, make
from laes_agents import LAES, IndexAgent, LiveScheduler, specs
from laes_gym import ConflictGraph, Constant, LaesError, Network

NAMES, VALUES = ["a", "b", "c", "d"], [0.75, 0.25, 0.5, 1.0]
GRAPH = ConflictGraph(NAMES, ["ab", "bc", "cd", "ac"])


def oldest(env):
    return IndexAgent(env, lambda seen: seen.age * seen.mean_value)


@pytest.mark.filterwarnings("ignore:This policy was trained")
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize(
    "agent",
    [
        "laes:eta=9",
        "ucb",
        "age-based",
        "whittle:estimate=thompson",
        "random",
        oldest,
        "pretrained",
        "pretrained:version=1",
        "lookahead",
    ],
)
def test_restarted_half_way_it_chooses_as_the_agent_does_in_the_env(agent, known, tmp_path):
    network = Network(Constant(VALUES), [0.9, 0.5, 0.6, 0.3], GRAPH, channel_known=known)
    env = make(network, horizon=80, age_penalty=0.02, action="binary", observation="dict")
    in_env = specs.make(agent, env) if isinstance(agent, str) else agent(env)
    live = LiveScheduler(agent, NAMES, GRAPH, age_penalty=0.02, channel_known=known)

    def restarted():
        live.save(tmp_path / "state")
        return LiveScheduler.load(tmp_path / "state", None if isinstance(agent, str) else agent)

    for slot, (observation, action, _, info) in enumerate(episode(env, in_env, seed=0)):
        live = restarted() if slot == 40 else live
        assert live.schedule(observation["channel"] if known else None).tolist() == action.tolist()
        live = restarted() if slot == 60 else live
        live.report({NAMES[link]: VALUES[link] for link in np.flatnonzero(info["delivered"])})
    assert live.observation["slot"] == 80


@pytest.mark.parametrize("agent", ["whittle", "lookahead"])
def test_it_takes_weights_costs_and_arrivals(agent, tmp_path):
    added = {"age_weights": [1, 4, 0.5, 2], "arrivals": [0.3, 0.9, 0.5, 0.2]}
    network, cost = Network(Constant(VALUES), [0.9, 0.5, 0.6, 0.3], GRAPH, **added), np.sqrt
    env = make(network, horizon=80, age_cost=cost, action="binary", observation="dict")
    live = LiveScheduler(agent, NAMES, GRAPH, age_cost=cost, **added)
    for seen, action, _, info in episode(env, specs.make(agent, env), seed=0):
        arrived = seen["waiting"] & (seen["packet_age"] == 0)
        assert live.schedule(seen["channel"], arrived).tolist() == action.tolist()
        live.report({link: VALUES[link] for link in np.flatnonzero(info["delivered"])})
        if seen["slot"] == 40:
            live.save(tmp_path / "state")
            live = LiveScheduler.load(tmp_path / "state")


def test_a_number_as_a_label_means_the_same_link_after_a_restart(tmp_path):
    LiveScheduler("whittle", [1, 2, 3]).save(tmp_path / "state")
    live = LiveScheduler.load(tmp_path / "state")
    live.schedule([1, 0, 0])
    live.report({1: 0.9})
    assert live.observation["deliveries"].tolist() == [1, 0, 0]


def test_it_takes_an_agent_that_was_built_on_an_env():
    live = LiveScheduler(LAES(make("nonfading"), 5), 5)
    assert live.schedule([0, 0, 1, 0, 0]).tolist() == [False, False, True, False, False]
    with pytest.raises(LaesError, match="links=5 and not 4"):
        LiveScheduler(LAES(make("nonfading"), 5), 4)


def test_a_bad_call_is_refused_and_changes_nothing(tmp_path):
    live = LiveScheduler("whittle", ["door", "roof"])
    for call, message in [
        (lambda: live.report({}), "schedule.. before"),
        (lambda: live.schedule(), "Give the channel states"),
        (lambda: live.schedule([1]), "1 channels for 2 links"),
        (lambda: live.schedule([1, 2]), "0 or 1"),
        (lambda: (live.schedule([True, False]), live.schedule([1, 1])), "Call report"),
        (lambda: live.report({"door": 1, "roof": 1}), "'roof' was not scheduled"),
        (lambda: live.report({"dor": 1}), "Did you mean 'door'"),
        (lambda: live.report({0: 1.5}), r"in \[0, 1\]"),
        (lambda: live.save(tmp_path), "something else"),
        (lambda: LiveScheduler("zero-regret", 2), "oracle"),
    ]:
        with pytest.raises(LaesError, match=message):
            call()
    live.report({0: 0.5})
    seen = {key: part.tolist() for key, part in live.observation.items()}
    assert (seen["deliveries"], seen["mean_value"], seen["on_rate"]) == ([1, 0], [0.5, 1], [1, 0])
