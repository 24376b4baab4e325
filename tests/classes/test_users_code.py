"""Code as people write it, under any name; and the hints that their mistakes get."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pytest

import laes_gym
from helpers import make, python, written
from laes_agents import LAES, IndexScheduler, MaxAgeFirst
from laes_gym import LaesError, Mechanism, Network, Trace, evaluate
from models import IncorrectInformation, Power

OWN_FILE = """
import laes_gym, laes_agents
def half(age):
    return age / 2
class Mine(laes_agents.IndexScheduler):
    def weight(self, link):
        return half(link.age)
def counting():
    calls = [0]
    def act(observation):
        calls[0] += 1
        return calls[0] % 7
    return act
"""
USE = """
import gymnasium as gym, laes_gym, {name} as mine
env = gym.make("LAES-v0", horizon=10)
results = laes_gym.evaluate(env, dict(a=mine.Mine(env), b=mine.counting()), 3)
print([agent.reward.tolist() for agent in results.values()])
"""


def test_a_file_may_have_the_name_of_a_standard_module(tmp_path):
    for name in ("sched", "plain"):
        written(tmp_path, OWN_FILE, f"{name}.py")
    assert python(USE.format(name="sched"), cwd=tmp_path) == python(
        USE.format(name="plain"), cwd=tmp_path
    )


def test_a_table_of_costs_gives_that_of_age_0():
    costs = np.array([0, 5, 6, 7])
    network = Network(channels=[1], mechanisms=[IncorrectInformation(0)])
    env = make(network, age_cost=lambda age: costs[np.minimum(age, 3)])
    env.reset(seed=0)
    assert env.step(1)[1] == 0


class Loss(NamedTuple):
    value: float


LOSS = Loss(0.25)


def halved(link):
    return 0.5 * link.age_weight


class ByGlobal(Mechanism):
    def success_probability(self, link):
        return (1 - LOSS.value) * halved(link) * 2


class ByAttribute(Mechanism):
    losses, age = (LOSS, LOSS), 0

    def success_probability(self, link):
        loss = self.losses[link.number]
        return 1 - loss.value + self.age


@pytest.mark.parametrize("mechanism", [ByGlobal(), ByAttribute()])
def test_a_field_may_have_the_name_of_a_links_quantity(mechanism):
    regrets = []
    for rule in (mechanism, laes_gym.Erasures(0.25)):
        env = make(Network([0.9, 0.2], mechanisms=[rule]), horizon=20)
        regrets.append(evaluate(env, {"greedy": MaxAgeFirst(env)}, 2)["greedy"].regret)
    assert regrets[0].min() > 0 and regrets[0] == pytest.approx(regrets[1], abs=0.6)


@dataclasses.dataclass
class Options:
    cost: float = 2


CONFIG, OPTIONS = {"cost": 2}, Options()


class FromDict(Mechanism):
    def after_slot(self, link):
        link.extra_cost += CONFIG["cost"]


class FromDataclass(Mechanism):
    def after_slot(self, link):
        link.extra_cost += OPTIONS.cost


class FromAttribute(Mechanism):
    options = OPTIONS

    def after_slot(self, link):
        link.extra_cost += self.options.cost


class Uncompilable(Mechanism):
    def after_slot(self, link):
        link.extra_cost += len(f"{link.age:g}".zfill(3).encode().hex())


class Thompson(IndexScheduler):
    def weight(self, link):
        return max([np.random.beta(1 + link.deliveries, 1 + prior) for prior in range(2)])


def with_rule(rule):
    return make(Network([1], mechanisms=[rule])).reset()


@pytest.mark.parametrize(
    ("mistake", "hint"),
    [
        (lambda: with_rule(FromDict()), "line .*`CONFIG` is a dict.*as parameters"),
        (lambda: with_rule(FromDataclass()), "line .*`OPTIONS` is a Options.*as parameters"),
        (lambda: with_rule(FromAttribute()), "line .*`self.options`.*as parameters"),
        (lambda: with_rule(Uncompilable()), "line .*debug=True"),
        (lambda: Thompson(make()), r"line .*global generator.*link.random\("),
        (lambda: make(mechanisms=[Power()]), r"network=laes_gym.Network\(..., mechanisms=...\)"),
        (lambda: evaluate(make(), {"LAES": LAES}), r"Pass LAES\(env\)"),
    ],
)
def test_a_mistake_gets_its_way_out(mistake, hint):
    with pytest.raises(LaesError, match=hint):
        mistake()


def test_supersuit_can_skip_frames():
    supersuit = pytest.importorskip("supersuit")

    def slots():
        env = supersuit.frame_skip_v0(laes_gym.parallel_env(horizon=200), (1, 4))
        env.reset(seed=0)
        for _ in range(10):
            env.step(dict.fromkeys(env.agents, 0))
        return env.unwrapped.simulator.slot

    assert 10 < slots() == slots()


@pytest.mark.parametrize("action", ["discrete", "binary", "weight"])
def test_a_discrete_model_of_one_link_with_choices(action):
    class Model:
        def predict(self, observation, **options):
            return np.array([1, 2]), None

    network, model = Network(channels=[1], mechanisms=[Power()]), Model()
    trained_on = make(network)
    model.action_space, model.observation_space = (
        trained_on.action_space,
        trained_on.observation_space,
    )
    if action == "weight":
        with pytest.raises(LaesError, match="needs action='discrete'"):
            evaluate(make(network, action=action), {"model": model})
    else:
        results = evaluate(make(network, action=action, horizon=5), {"model": model}, 2)
        assert results["model"].extra_cost.tolist() == [4, 4]


def test_advice_never_says_which_columns_are_links(tmp_path):
    text = "t,mean_rss_ab,var_rss_ab,mean_rss_ac,var_rss_ac,x\n0,-70,2,-80,3,1\n1,-71,2,-82,3,1\n"
    with pytest.raises(LaesError, match="Give their roles") as refusal:
        Trace.read(written(tmp_path, text), threshold=-75)
    assert "columns=" not in str(refusal.value)


@pytest.mark.parametrize(
    "text",
    [
        "a,b,remarks\n1,0,rain\n0,1,rain\n1,1,sun\n",
        "a,what happened,b\n1,,0\n0,door open,1\n1,,1\n",
        "a,b,Note\n1,0,\n0,1,ok\n1,1,\n",
    ],
)
def test_a_column_of_remarks_is_skipped_with_a_warning(text, tmp_path):
    with pytest.warns(UserWarning, match="Skipped the columns"):
        trace = Trace.read(written(tmp_path, text))
    assert trace.names == ("a", "b") and trace.on.tolist() == [[1, 0], [0, 1], [1, 1]]
