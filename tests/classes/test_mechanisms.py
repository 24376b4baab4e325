"""A user's mechanism: its mistakes, and the places where it must work."""

import math
import pickle

import gymnasium as gym
import numpy as np
import pytest

import laes_gym
from helpers import assert_same_metrics, make, plain_loop, written
from laes_agents import LAES, IndexScheduler, LiveScheduler, MaxAgeFirst, make_sb3_env
from laes_gym import Battery, LaesError, Mechanism, Network, State, Uniform, evaluate


def with_(*mechanisms, **settings):
    return make(
        Network([0.9, 0.5], [0.8, 0.6], mechanisms=mechanisms), **{"horizon": 60, **settings}
    )


class Uncompilable(Mechanism):
    def after_slot(self, link):
        open("log").write(link.age)  # noqa: SIM115


class Undeclared(Mechanism):
    def after_slot(self, link):
        self.count = link.sent


class Misspelled(Mechanism):
    def can_send(self, link):
        return link.aeg > 2


class WritesParameter(Mechanism):
    rate: float = 1

    def before_slot(self, link):
        self.rate = 2


class WritesLink(Mechanism):
    def before_slot(self, link):
        link.age = 0


class NoReturn(Mechanism):
    def can_send(self, link):
        if link.age > 2:
            return True


class GlobalDraw(Mechanism):
    def can_send(self, link):
        return np.random.random() < 0.5


class WrongHook(Mechanism):
    def afterslot(self, link):
        link.extra_cost += 1


@pytest.mark.parametrize(
    ("kind", "method", "cause"),
    [
        (Uncompilable, "after_slot", "cannot compile"),
        (Undeclared, "after_slot", "no attribute 'count'.*State"),
        (Misspelled, "can_send", "Did you mean 'age'"),
        (WritesParameter, "before_slot", "read-only"),
        (WritesLink, "before_slot", "read-only"),
        (NoReturn, "can_send", "must return a number"),
        (GlobalDraw, "can_send", "link.random"),
        (WrongHook, "afterslot", "after_slot"),
    ],
)
def test_a_mistake_is_named_with_its_method_and_line(kind, method, cause):
    first = getattr(kind, method).__code__.co_firstlineno
    with pytest.raises(
        LaesError, match=rf"{kind.__name__}.{method}, line ({first}|{first + 1}) .*{cause}"
    ) as caught:
        with_(kind())
    assert len(str(caught.value)) < 600


def test_names_and_lengths_are_checked():
    class Older(Mechanism):
        age = State(0)

    with pytest.raises(LaesError, match="'age' is already taken"):
        with_(Older())
    with pytest.raises(LaesError, match="'charge' is already taken"):
        with_(Battery(1, 0.5), Battery(2, 0.5))
    with pytest.raises(LaesError, match="3 numbers for 2 links"):
        with_(Battery(1, [0.1, 0.2, 0.3]))
    with pytest.raises(LaesError, match="needs the parameter 'harvest'"):
        Battery(capacity=1)


class Breaks(Mechanism):
    how: int
    level = State(0)

    def success_probability(self, link):
        return 1.5 if self.how == 0 else 1

    def after_slot(self, link):
        self.level = math.nan if self.how == 1 and link.slot == 5 else 0
        link.age -= 9 * (self.how == 2) + 0.5 * (self.how == 3)


class BreaksWithArray(Breaks):
    window = State(0, size=3)


@pytest.mark.parametrize("kind", [Breaks, BreaksWithArray])
@pytest.mark.parametrize(("how", "cause"), list(enumerate(["outside", "NaN", "below 0", "whole"])))
def test_an_impossible_number_stops_the_run(kind, how, cause):
    env = with_(kind(how))
    with pytest.raises(LaesError, match=f"Breaks.*{cause}"):
        evaluate(env, {"it": MaxAgeFirst(env)}, 2)


def test_an_unobserved_state_never_reaches_a_scheduler():
    class Secret(Mechanism):
        secret = State(1, observed=False)

    class Peeks(IndexScheduler):
        def weight(self, link):
            return link.secret

    env = with_(Secret())
    assert env.observation_space == with_().observation_space
    with pytest.raises(LaesError, match="secret` is not observed"):
        Peeks(env)


def cell(price):
    """A notebook's cell, which may be edited and run again."""
    scope = {"laes_gym": laes_gym, "__name__": "__main__"}
    exec(
        f"class Toll(laes_gym.Mechanism):\n def after_slot(self, link):\n"
        f"  link.extra_cost += {price}",
        scope,
    )
    return with_(scope["Toll"]())


def test_an_edit_is_never_served_from_a_cache_or_from_stored_runs(tmp_path):
    def cost(env, **options):
        return evaluate(env, {"it": MaxAgeFirst(env)}, 2, out=tmp_path, **options)["it"].extra_cost[
            0
        ]

    assert cost(cell(1)) == 2
    with pytest.raises(LaesError, match="other work"):
        cost(cell(3))
    assert cost(cell(3), overwrite=True) == 6


@pytest.fixture
def env():
    class Sent(Mechanism):  # As in a script, so that it travels to workers by value.
        fee: float
        sending = State(0, observed=False)

        def after_slot(self, link):
            self.sending = link.sent
            link.extra_cost += self.fee * link.sent

    return with_(
        Battery(2, Uniform(0.1, 0.4)),
        Sent([0.1, 0.2]),
        shuffle_links=True,
        action="weight",
        render_mode="ansi",
    )


def test_results_hold_what_a_plain_loop_measures_and_open_again(env, tmp_path):
    results = evaluate(env, {"it": LAES(env, 30)}, 4, out=tmp_path)
    agent, found = LAES(env, 30), results["it"]
    assert found.reward[0] == pytest.approx(plain_loop(env, lambda seen: agent.predict(seen)[0]))
    np.testing.assert_allclose(found.state_means["sending"], found.attempt_ratio)
    np.testing.assert_allclose(found.extra_cost, found.attempt_ratio @ [0.1, 0.2])
    assert "each link's MDP" in str(results)
    opened = laes_gym.load_results(tmp_path)
    assert str(opened) == str(results)
    np.testing.assert_array_equal(opened["it"].state_means["charge"], found.state_means["charge"])
    with pytest.raises(LaesError, match="do not hold the code of Sent"):
        make(opened.settings.network)


@pytest.mark.slow
def test_workers_and_a_cluster_give_the_same(env, dask):
    agents = {"ours": LAES(env, 30), "plain": lambda seen: np.array([1, 0.5])}
    alone = evaluate(env, agents, 9)
    assert_same_metrics(alone, evaluate(env, agents, 9, workers=2))
    assert_same_metrics(alone, evaluate(env, agents, 9, cluster=dask[0]))


def test_the_vector_env_a_pickle_and_rendering(env):
    envs, action = gym.make_vec("LAES-v0", 3, **vars(env.settings)), np.ones(2, np.float32)
    envs.reset(seed=4)
    env.reset(seed=6)
    twin = pickle.loads(pickle.dumps(env))
    for _ in range(20):
        own = env.step(action)[0]
        np.testing.assert_array_equal(envs.step(np.tile(action, (3, 1)))[0][2], own)
        np.testing.assert_array_equal(twin.step(action)[0], own)
    assert "charge" in env.render() and "sending" not in env.render()


@pytest.mark.rl
def test_the_sb3_env_reports_extra_costs(env):
    envs = make_sb3_env(env, 2, seed=0)
    envs.reset()
    assert max(envs.step(np.ones((2, 2)))[3][0]["extra_cost"] for _ in range(30)) in (0.1, 0.2)


def test_a_live_scheduler_refuses_them(env):
    with pytest.raises(LaesError, match="cannot run mechanisms"):
        LiveScheduler(LAES(env, 30), 2)


def test_toml_names_the_built_in_ones(tmp_path):
    toml = "channels = [1, 1]\nmin_delivery = [0.1, 0.2]\n[[mechanisms]]\n"
    toml += 'kind = "Battery"\ncapacity = 2\nharvest = [0.3, 0.4]'
    wanted = Network(channels=[1, 1], min_delivery=[0.1, 0.2], mechanisms=[Battery(2, [0.3, 0.4])])
    assert laes_gym.get_network(written(tmp_path, toml, "net.toml")) == wanted
