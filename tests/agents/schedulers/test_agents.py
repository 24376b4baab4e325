from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, special

import laes_agents
from helpers import THREE_LINKS, episode, every_mode, make, standard_error
from laes_agents import (
    LAES,
    UCB,
    AgeBased,
    IndexAgent,
    Optimal,
    Random,
    RoundRobin,
    Whittle,
    WhittleOracle,
    ZeroRegret,
    specs,
)
from laes_agents.schedulers.estimates import klucb
from laes_gym import AtMost, ConflictGraph, LaesError, Network, RandomNetwork, evaluate


def every_agent(env):
    return {
        **{name: LAES(env, 20, estimate=name) for name in ("ucb", "klucb", "thompson", "mean")},
        **{kind.__name__: kind(env) for kind in (UCB, AgeBased, Whittle, Random, RoundRobin)},
        **{kind.__name__: kind(env) for kind in (ZeroRegret, WhittleOracle, Optimal)},
        **{f"pretrained {version}": laes_agents.pretrained(env, version) for version in (1, 2)},
        "lookahead": laes_agents.Lookahead(env),
        "greedy": laes_agents.MaxAgeFirst(env),
        "Max-Weight": laes_agents.MaxWeight(env),
        **({} if env.action == "priority" else {"fixed": laes_agents.StationaryRandomized(env)}),
        "index": IndexAgent(env, lambda seen: seen.age * seen["mean_value"] - 1),
    }


@pytest.mark.filterwarnings("ignore:This policy was trained")
@every_mode
@pytest.mark.parametrize("known", [True, False])
def test_predict_in_the_env_gives_what_evaluate_gives(mode, known):
    network = Network([0.9, 0.5, 0.2], [0.8, 0.5, 0.6], AtMost(2), channel_known=known)
    env = make(network, horizon=40, shuffle_links=True, **mode)
    agents = every_agent(env)
    results = evaluate(env, agents, runs=2)
    for name, agent in agents.items():
        for run in range(2):
            steps = episode(env, agent, seed=None if run else 0)
            assert all(step[1] in env.action_space for step in steps)
            assert np.mean([step[2] for step in steps]) == pytest.approx(results[name].reward[run])


def test_predict_takes_a_batch_at_different_slots():
    env = make(horizon=30)
    steps = episode(env, LAES(env, 30, ties="first"), seed=0)
    actions, _ = LAES(env, 30, ties="first").predict(np.array([step[0] for step in steps]))
    assert actions.tolist() == [step[1] for step in steps]


def test_identical_links_get_equal_service_unless_ties_go_to_the_first():
    env = make(Network([1, 1, 1, 1]), horizon=200)
    results = evaluate(env, {ties: UCB(env, ties=ties) for ties in ("random", "first")}, runs=50)
    assert results["random"].delivery_ratio.mean(axis=0) == pytest.approx([0.25] * 4, abs=0.02)
    assert results["first"].delivery_ratio.mean(axis=0).tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize("interference", [AtMost(2), ConflictGraph(3, [(0, 1)])])
def test_a_link_of_weight_zero_idles_only_under_a_users_scheduler(interference):
    env = make(Network([0, 0, 0], interference=interference), horizon=5)
    agents = {"age": AgeBased(env), "index": IndexAgent(env, lambda seen: 1.0 * np.eye(3)[0])}
    results = evaluate(env, agents, runs=3)
    assert results["age"].delivery_ratio.sum(axis=1) == pytest.approx(2)
    assert results["index"].delivery_ratio.tolist() == [[1, 0, 0]] * 3


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(
    "index", [lambda link: np.maximum(link.age - 4, 0), lambda link: link.age >= 5]
)
def test_a_threshold_sends_in_a_fifth_of_the_slots(index, compiled):
    env = make(Network([1]), action="weight")
    agent = IndexAgent(env, index, compiled=compiled)
    assert evaluate(env, {"it": agent}, 2)["it"].attempt_ratio.tolist() == [[0.199]] * 2
    assert sum(info["sent"][0] for *_, info in episode(env, agent, 0)) == 199


def test_index_functions_restate_laes_and_whittle():
    def laes(seen):
        bonus = np.sqrt(1.5 * np.log(np.maximum(seen.slot, 1)) / np.maximum(seen.deliveries, 1))
        return seen.age + 30 * np.minimum(seen.mean_value + bonus, 1)

    def whittle(seen):
        value = (seen.mean_value * seen.deliveries + 1) / (seen.deliveries + 2)
        chance = (seen.on_rate * (seen.slot + 1) + 1) / (seen.slot + 3)
        return value + 0.01 * (seen.age * (seen.age - 1) / 2 + seen.age / chance)

    env = make(horizon=300)
    for ours, index in ((LAES(env, 30), laes), (Whittle(env), whittle)):
        results = evaluate(env, {"ours": ours, "theirs": IndexAgent(env, index)}, runs=8)
        np.testing.assert_array_equal(results["ours"].reward, results["theirs"].reward)


def test_klucb_solves_its_equation():
    def excess(q, mean, slack):
        return special.rel_entr([mean, 1 - mean], [q, 1 - q]).sum() - slack

    for total, count, log_slot in [
        (0, 5, 3),
        (1, 2, 1),
        (40, 50, 9),
        (700.5, 9000, 10),
        (9, 10, 5),
    ]:
        mean = total / count
        root = optimize.brentq(excess, mean + 1e-12, 1 - 1e-15, (mean, log_slot / count))
        link = SimpleNamespace(
            channel=1, value_sum=total, deliveries=count, mean_value=mean, slot=np.exp(log_slot)
        )
        assert klucb(link) == pytest.approx(root, abs=1e-6)


def test_references_do_what_their_names_say():
    env = make(Network([0.9, 0.5, 0.2, 0.1, 0.7], interference=AtMost(2)), horizon=500)
    agents = {"turns": RoundRobin(env), "random": Random(env), "best": ZeroRegret(env)}
    results = evaluate(env, agents, runs=20)
    assert (results["turns"].delivery_ratio == 0.4).all()
    assert results["random"].delivery_ratio.mean(axis=0) == pytest.approx([0.4] * 5, abs=0.02)
    assert (results["best"].regret == 0).all()


def test_with_hidden_channels_learners_favour_the_link_that_is_on_more():
    env = make(Network([0.8, 0.8], [0.9, 0.2], channel_known=False), observation="dict")
    for agent in (LAES(env, 50), UCB(env), Whittle(env)):
        tried = episode(env, agent, seed=0)[-1][0]["attempts"]
        assert tried[0] > 1.5 * tried[1] > 0
    assert (evaluate(env, {"it": ZeroRegret(env)}, runs=3)["it"].regret == 0).all()


def test_tuned_eta_is_as_good_as_any_on_a_grid():
    env = make()
    tuned = LAES(env, "auto")
    grid = {str(eta): LAES(env, eta) for eta in (0, 10, 20, 30, 45, 100)}
    results = evaluate(env, {"tuned": tuned, **grid}, runs=256)
    assert 20 <= tuned.eta <= 40
    assert all(results.difference("tuned", name).high > -0.001 for name in grid)


def test_whittle_reaches_its_level_on_the_default_env():
    env = make()
    assert evaluate(env, {"it": Whittle(env)}, runs=500).interval("it").low > 1.010


@pytest.mark.parametrize(("links", "count"), [(5, 1), (10, 2), (16, 4), (50, 5)])
def test_whittle_and_the_shipped_policy_lead_tuned_laes_on_random_networks(links, count):
    env = make(RandomNetwork(links, AtMost(count)), action="priority")
    agents = {"laes": LAES(env), "whittle": Whittle(env), "rl": laes_agents.pretrained(env)}
    results = evaluate(env, agents, runs=800 // links)
    assert results.difference("rl", "laes").low > 0.003
    assert links not in (10, 50) or results.difference("whittle", "laes").mean > 0.025


@pytest.mark.parametrize(("penalty", "horizon"), [(0.003, 1000), (0.03, 1000), (0.01, 30_000)])
@pytest.mark.slow
def test_the_shipped_policy_keeps_up_and_starves_no_link(penalty, horizon):
    env = make(age_penalty=penalty, horizon=horizon)
    agents = {"laes": LAES(env), "rl": laes_agents.pretrained(env)}
    results = evaluate(env, agents, runs=max(6, 64_000 // horizon))
    assert results.difference("rl", "laes").low > -0.005
    assert results["rl"].delivery_ratio.min() > 0.02


def test_the_shipped_policy_follows_the_penalty_and_warns_outside_its_training():
    ages = []
    for env in (make(age_penalty=0.003), make(age_penalty=0.03)):
        ages.append(evaluate(env, {"it": laes_agents.pretrained(env)}, runs=16)["it"].mean_age)
    assert ages[0].mean() - ages[1].mean() > 10 * standard_error(ages[0])
    with pytest.warns(UserWarning, match="trained on an age_penalty from"):
        laes_agents.pretrained(make(age_penalty=0.5))


@pytest.mark.parametrize(("network", "share"), [("nonfading", 0.80), ("fading", 0.90)])
def test_whittle_has_less_regret_than_laes_200_at_its_mean_age(network, share):
    env = make(network, horizon=30_000)
    sweep = {str(penalty): Whittle(env, penalty) for penalty in np.geomspace(1e-3, 1e-4, 7)}
    results = evaluate(env, {"laes": LAES(env, 200), **sweep}, runs=16)
    ages, regrets = (
        np.log([results.interval(name, figure).mean for name in results])
        for figure in ("mean_age", "regret")
    )
    assert ages[1] < ages[0] < ages[-1]
    assert np.exp(np.interp(ages[0], ages[1:], regrets[1:]) - regrets[0]) < share


def test_every_name_builds_a_compiled_agent():
    env = make(THREE_LINKS)
    needs = {
        "lfg": make(Network([1], min_delivery=0.1)),
        "aloha": make(action="binary", collisions=True),
    }
    assert all(specs.make(name, needs.get(name, env)).weigher for name in specs.AGENTS)
    made = specs.make("LAES:eta=30, estimate=thompson,ties=first", env)
    assert (made.eta, made.estimate, made.ties) == (30, "thompson", "first")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda env: LAES(env, -1), "eta .* 0 or more"),
        (lambda env: LAES(env, float("nan")), "eta"),
        (lambda env: Whittle(env, estimate="thomson"), "Did you mean 'thompson'"),
        (lambda env: UCB(env, ties="last"), "'random', 'first'"),
        (lambda env: UCB("fading"), "gym.make"),
        (lambda env: UCB(make("nonfading")).predict(env.reset()[0]), "from another env"),
        (lambda env: UCB(env).predict(-env.reset()[0]), "normalising"),
        (lambda env: IndexAgent(env, lambda it: it.age.T).predict(env.reset()[0]), "runs x links"),
        (lambda env: IndexAgent(env, lambda it: it.age * np.nan).predict(env.reset()[0]), "NaN"),
        (lambda env: Optimal(env), "reward_bound"),
        (lambda env: Optimal(make("random")), "fixed network"),
        (lambda env: specs.make("whitle", env), "Did you mean 'whittle'"),
        (lambda env: specs.make("laes:etta=3", env), "Did you mean 'eta'"),
        (lambda env: specs.make("laes:30", env), "key=value"),
    ],
)
def test_bad_agents_name_the_cause(build, message):
    with pytest.raises(LaesError, match=message):
        build(make())
