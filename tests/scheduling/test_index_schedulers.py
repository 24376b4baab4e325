"""Schedulers with parameters, state and random draws."""

import functools

import numpy as np
import pytest

from helpers import episode, make
from laes_agents import IndexAgent, IndexScheduler, LiveScheduler
from laes_gym import AtMost, Battery, LaesError, Network, State, Uniform, evaluate


class Fair(IndexScheduler):
    share: float
    eta: float
    debt = State(0)
    earned = State(1)

    def weight(self, link):
        return self.debt + self.eta * self.earned * link.random() - 0.2

    def after_slot(self, link):
        self.debt = max(self.debt + self.share - link.delivered + 0.01 * link.channel, 0)
        self.earned += 0.1 * link.sent * (link.value - self.earned) + link.age / 1000


def network(**more):
    return Network([0.9, 0.5, 0.2], [0.8, 0.6, 0.9], AtMost(2), **more)


@pytest.mark.parametrize(
    ("more", "modes"),
    [
        ({}, {"action": "discrete"}),
        ({"channel_known": False}, {"action": "priority", "observation": "dict"}),
        (
            {"arrivals": [0.5] * 3, "mechanisms": [Battery(2, 0.4)]},
            {"action": "weight", "shuffle_links": True},
        ),
    ],
)
def test_a_plain_loop_over_several_episodes_equals_evaluate(more, modes):
    env = make(network(**more), horizon=80, **modes)
    agent = Fair(env, share=[0.1, 0.2, 0.3], eta=Uniform(1, 2))
    looped = [np.mean([it[2] for it in episode(env, agent, seed)]) for seed in (0, None, None)]
    np.testing.assert_allclose(evaluate(env, {"it": agent}, 3)["it"].reward, looped)


def test_a_live_scheduler_chooses_alike_and_saves_the_state(tmp_path):
    env = make(
        Network([1, 1, 1], [0.8, 0.6, 0.9], AtMost(2)),
        horizon=60,
        action="binary",
        observation="dict",
    )

    def build(env):
        return Fair(env, share=0.3, eta=0.3)

    live = LiveScheduler(build, 3, AtMost(2))
    for slot, (seen, action, _, info) in enumerate(episode(env, build(env), 0)):
        assert live.schedule(seen["channel"]).tolist() == action.astype(bool).tolist()
        if slot % 20 == 7:
            live.save(tmp_path / "live.npz")
            live = LiveScheduler.load(tmp_path / "live.npz", build)
        live.report(dict.fromkeys(np.flatnonzero(info["delivered"]), 1))


def test_a_skipped_slot_is_refused():
    env = make(network())
    agent = Fair(env, share=0.1, eta=1)
    agent.predict(env.reset(seed=0)[0])
    env.step(0)
    with pytest.raises(LaesError, match="every slot"):
        agent.predict(env.step(0)[0])


def test_a_negative_weight_idles_and_a_table_says_where_it_cannot():
    class Never(IndexScheduler):
        def weight(self, link):
            return -1

    idle, forced = (
        evaluate(env, {"it": Never(env)}, 2)
        for env in (make(horizon=20, action=it) for it in ("weight", "priority"))
    )
    assert not idle["it"].attempt_ratio.any()
    assert forced["it"].attempt_ratio.any() and 'action="weight"' in str(forced)


def test_mistakes_are_named_when_the_agent_is_made():
    class Cheats(IndexScheduler):
        def weight(self, link):
            return link.true_mean

    env = make(network())
    with pytest.raises(LaesError, match="Cheats.weight, line .*'true_mean'"):
        Cheats(env)
    with pytest.raises(LaesError, match="2 numbers for 3 links"):
        Fair(env, share=[0.1, 0.2], eta=1)
    with pytest.raises(LaesError, match="Did you mean 'eta'"):
        Fair(env, share=0.1, etaa=1)


def test_formulas_that_differ_only_in_a_closure_differ():
    def scheduler(eta):
        return IndexAgent(env, lambda link: link.age + eta * link.mean_value, compiled=True)

    def by_parameter(eta):
        index = functools.partial(lambda link, eta: link.age + eta * link.mean_value, eta=eta)
        return IndexAgent(env, index, compiled=True)

    env = make(horizon=200)
    closed, given = (
        evaluate(env, {str(eta): it(eta) for eta in (0, 30, 1000)}, 4)
        for it in (scheduler, by_parameter)
    )
    assert len({it.reward.mean() for it in closed.values()}) == 3
    for name in closed:
        np.testing.assert_array_equal(closed[name].reward, given[name].reward)


def test_completion_shows_only_what_is_public():
    shown = {name for name in dir(Fair(make(), share=0.1, eta=1)) if name[0] != "_"}
    assert {"predict", "share"} <= shown and not {"weigher", "decision_stages", "about"} & shown
