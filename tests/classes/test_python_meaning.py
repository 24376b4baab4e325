"""A class means what it means in Python, or is refused with its method and line."""

import json
import math

import numba
import numpy as np
import pytest

import laes_gym
from helpers import episode, make
from laes_agents import IndexAgent, IndexScheduler, LiveScheduler, MaxAgeFirst, ZeroRegret
from laes_gym import AtMost, Battery, Erasures, LaesError, Mechanism, Network, State, WakeUp
from laes_gym import evaluate as evaluate_all

LOSS, BIG, GRID = [0.5, 0.25, 0], np.zeros(300_000), [[1, 2], [3, 4.5]]
both_ways = pytest.mark.parametrize("debug", [False, True])


def env_of(*mechanisms, links=2, **settings):
    network = Network(None, [1] * links, AtMost(links), mechanisms=mechanisms)
    return make(network, **{"action": "binary", "observation": "dict", "horizon": 50, **settings})


def after(env, slots, name="x"):
    seen = env.reset(seed=0)[0]
    for _ in range(slots):
        seen = env.step(np.ones(len(seen["age"]), int))[0]
    return seen[name].tolist()


def evaluate(env, agent, runs=3):
    return evaluate_all(env, {"it": agent}, runs)


def mechanism(body, **attributes):
    """A class whose `after_slot`, on line 3, has this body."""
    scope = {**globals(), "__name__": "cell"}
    exec(f"class Made(Mechanism):\n def after_slot(self, link):\n  {body}", scope)
    return type("Made", (scope["Made"],), {"x": State(0), **attributes})()


def scaled(number, by=1, plus=0):
    return number * by + plus


class Everything(Battery):
    """What users commonly write."""

    stage: int = 2
    COSTS = (1, 0.5, 4)
    x = State(0, size=12)
    retries = State(1)

    def __init__(self, capacity):
        super().__init__(capacity, 0)
        self.charge, self.limit, self.weights = capacity, None, np.array([3.0, 5.0])

    def helper(self, link, by=1):
        return by * link.age

    @property
    def twice(self):
        return 2 * self.stage

    def can_send(self, link):
        return super().can_send(link)

    def after_slot(self, link):
        self.x[0] = self.can_send(link) + 10 * link.can_send
        super().after_slot(link)
        Battery.after_slot(self, link)
        self.x[1] = 2**-self.stage
        self.x[2] = LOSS[self.retries] + LOSS[min(self.retries + 5, 2)]
        self.x[3] = self.COSTS[link.age] + (1, 2.5)[link.age] + self.weights[-link.age]
        self.x[4] = self.helper(link, by=3) + scaled(1, plus=4) + self.twice
        self.x[5] = GRID[self.retries][link.age] + len(LOSS) + sum(LOSS)
        for turn in range(self.retries + 2):
            self.x[6] += turn
        self.x[7] = (1 << self.retries) + (self.limit is None)
        self.x[8] = (link.age > 0) + (link.sent > 0)
        self.x[9] = sum([2 * it for it in self.x[:2]])
        self.x[10] = min(1 / (link.age - 1), 7)
        self.x[-1] = max(self.x)


@both_ways
def test_what_users_commonly_write_runs(debug):
    env = env_of(Everything(5), debug=debug)
    assert after(env, 0, "charge") == [5, 5] and after(env, 1, "charge") == [3, 3]
    assert after(env, 1)[1] == [11, 0.25, 0.25, 8, 12, 8.25, 3, 3, 2, 22.5, 7, 22.5]


class Grandchild(Everything):
    def can_send(self, link):
        used = 2 * link.age_weight
        return used * super(Everything, self).can_send(link) * super().helper(link, by=0) == 0

    def after_slot(self, link):
        for _ in range(2):
            parent = super().helper
            self.x[0] += parent(link, 3) + super().COSTS[2] * self.can_send(link)


@both_ways
def test_each_way_to_call_super(debug):
    assert after(env_of(Grandchild(5), debug=debug), 1)[0][0] == 2 * (3 + 4)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("self.recent[int(link.age) % 4] = link.sent", r"State\(0, size=k\)"),
        ("self.recent.append(1)", r"State\(0, size=k\)"),
        ("BIG[0] += 1", r"State\(0, size=k\)"),
        ("if link.slot > 1e6: LOSS[0] = 1", r"State\(0, size=k\)"),
        ("self.x = self.x is True", "`is`"),
        ("self.x = self.table['a']", "is a dict"),
        ("while link.age > 0: self.x += 1", "has not ended"),
        ("self.x = None", "one number"),
        ("self.x = sum(it for it in LOSS)", "Make it a list"),
        ("self.x = getattr(link, 'age')", "spelled out"),
        ("if link.slot > 1e6: self.x = len(LOSS + self.recent)", "a whole list"),
        ("if link.slot > 1e6: self.x = sum(2 * GRID[0])", "a whole list"),
        ("if link.slot > 1e6: a = self.ring; self.x = sum(a[1:] + a[:1])", "a whole list"),
        ("if link.slot > 1e6 and self.ring: self.x = 1", "a whole list"),
        ("breakpoint()", "debug=True"),
    ],
)
def test_what_would_differ_is_refused_in_plain_words(body, cause):
    with pytest.raises(LaesError, match=rf"Made.after_slot, line [23] of .*{cause}") as caught:
        env_of(mechanism(body, recent=[0, 0, 0, 0], table={"a": 1}, ring=State(0, size=2)))
    assert "umba" not in str(caught.value) and len(str(caught.value)) < 400


def test_numpys_arrays_add_item_by_item():
    made = mechanism("self.x = sum(2 * self.t + self.t) + GRID[0][1] * 2", t=np.array([1.0, 2]))
    assert after(env_of(made), 1) == [13, 13]


@pytest.mark.parametrize(("start", "late"), [("0", 0.5), ("False", 2)])
def test_a_local_list_never_rounds_what_it_is_given(start, late):
    body = f"a = [{start}] * 2; a[0] = 1.0 if link.slot < 200 else {late}; self.x = a[0]"
    env = env_of(mechanism(body), horizon=300)
    assert after(env, 200) == [1, 1]
    with pytest.raises(LaesError, match=r"line 3 .*Start it as \[0.0"):
        after(env, 201)


def test_a_variable_without_a_value_is_refused_or_stops_the_run():
    with pytest.raises(LaesError, match="line 4 .*`cost` is read"):
        env_of(mechanism("if link.sent: cost = 3\n  self.x = cost"))
    env = env_of(mechanism("if link.slot < 200: cost = 3\n  self.x = cost"), horizon=300)
    assert after(env, 200) == [3, 3]
    with pytest.raises(LaesError, match="`cost` is read"):
        after(env, 201)


@both_ways
@pytest.mark.parametrize(
    ("body", "cause"),
    [("self.x = LOSS[link.slot]", "past the end"), ("self.x = LOSS[link.slot / 2]", "whole")],
)
def test_a_bad_index_stops_the_run(body, cause, debug):
    with pytest.raises(LaesError, match=f"Made.after_slot, line 3 .*{cause}"):
        after(env_of(mechanism(body), debug=debug), 5)


@pytest.mark.parametrize("number", ["1 << int(2 * link.slot)", "3 ** int(link.slot) % 7"])
def test_a_whole_number_never_wraps_round_or_loses_digits(number):
    with pytest.raises(LaesError, match="too large to be exact"):
        after(env_of(mechanism(f"self.x = {number}")), 40)


@pytest.mark.filterwarnings("ignore:Bitwise inversion")
def test_the_check_names_the_quantity_and_both_values():
    with pytest.raises(LaesError, match=r"after_slot.*self.x is -2.0 in Python but 0.0 once"):
        env_of(mechanism("self.x = ~self.flag", flag=True))


def test_where_only_python_raises_there_is_one_warning_and_the_released_result():
    with pytest.warns(
        UserWarning, match="line 3 .*ValueError .(math domain|expected a pos)"
    ) as caught:
        env = env_of(mechanism("self.x = max(math.log(link.slot), -9)"))
    assert len(caught) == 1 and after(env, 1) == [-9, -9]
    evaluate(env, MaxAgeFirst(env))


def test_many_states():
    names = [f"s{it}" for it in range(66)]
    states = {name: State(0) for name in names}
    assert after(env_of(mechanism(f"self.{' = self.'.join(names)} = 2", **states)), 1, "s65") == [
        2,
        2,
    ]


@both_ways
def test_a_shared_draw_is_one_number_and_apart_from_a_links_own(debug):
    body = "if link.number % 2 == 0: self.y = link.random()\n  self.x = link.shared_random()"
    env = env_of(mechanism(body, y=State(0)), links=3, debug=debug)
    assert len(set(after(env, 3))) == 1 and after(env, 3)[0] not in after(env, 3, "y")


def test_shared_draws_that_only_some_links_make_are_refused():
    with pytest.raises(LaesError, match="line 4 .*different numbers"):
        env_of(mechanism("if link.number: link.shared_random()\n  self.x = link.shared_random()"))


@pytest.mark.parametrize("name", ["value", "delivered"])
def test_success_cannot_read_its_own_outcome(name):
    scope = {"Mechanism": Mechanism}
    exec(
        f"class Early(Mechanism):\n def success_probability(self, link): return link.{name}", scope
    )
    with pytest.raises(LaesError, match="Early.success_probability, line 2 .*not known yet"):
        env_of(scope["Early"]())


def test_an_edited_vectorized_helper_is_new_code():
    def env_with(helper):
        helper.__name__ = "helper"
        return env_of(mechanism("self.x = self.f(link.age)", f=numba.vectorize(helper)))

    assert after(env_with(lambda it: it + 1), 1) == [2, 2]
    assert after(env_with(lambda it: it + 5), 1) == [6, 6]


class Spread(Mechanism):
    top: float
    x = State(0)
    y = State(0)

    def __init__(self, top):
        super().__init__(top)
        self.y = top

    def before_episode(self, link):
        self.x = self.top * link.random()


@both_ways
def test_starts_may_be_random_or_follow_a_parameter(debug):
    env = env_of(Spread(laes_gym.Uniform(2, 9)), links=200, debug=debug)
    first, top = np.array(after(env, 0)), after(env, 0, "top")
    assert after(env, 3) == first.tolist() and after(env, 0, "y") == top
    assert (first / top).mean() == pytest.approx(0.5, abs=0.07)


class Talks(Mechanism):
    heat = State(0.5)

    def before_slot(self, link):
        self.heat = 0.8 * self.heat + link.random() * link.shared_random()

    def success_probability(self, link):
        return math.exp(-self.heat)

    def after_slot(self, link):
        if link.slot == 20:
            print("heat", self.heat)
        link.extra_cost += self.heat * link.value


class Counts(IndexScheduler):
    start = State(0)
    slots = State(0)

    def before_episode(self, link):
        self.start = 5 * link.random()

    def before_slot(self, link):
        self.slots += 1

    def weight(self, link):
        return link.age + self.start * link.heat if self.slots == link.slot + 1 else -1


def test_debug_plays_the_same_trajectory_and_prints(capsys):
    network = Network([0.9, 0.5, 0.7], [0.8, 0.6, 0.9], mechanisms=[Talks(), Battery(2, 0.5)])
    envs = [make(network, horizon=60, action="weight", debug=it) for it in (False, True)]
    assert capsys.readouterr().out == ""
    compiled, plain = ([it[2] for it in episode(env, Counts(env), 0)] for env in envs)
    assert capsys.readouterr().out.count("heat") == 6
    np.testing.assert_allclose(plain, compiled)
    found = evaluate(envs[1], Counts(envs[1]))["it"]
    assert found.reward[0] == pytest.approx(np.mean(compiled)) and found.attempt_ratio.all()


def test_debug_stops_at_a_breakpoint_and_keeps_tracebacks(monkeypatch):
    stops = []
    monkeypatch.setattr("sys.breakpointhook", lambda: stops.append(1))
    env = env_of(mechanism("breakpoint()\n  self.x = math.log(1 - link.slot)"), debug=True)
    with pytest.raises(ValueError, match="math domain|expected a positive") as caught:
        after(env, 2)
    assert len(stops) == 3 and caught.traceback[-1].name == "after_slot"


def test_a_scheduler_has_no_hooks_of_a_mechanism():
    class Gated(MaxAgeFirst):
        def can_send(self, link):
            return False

    with pytest.raises(LaesError, match="Gated.can_send, line .*Mechanism"):
        Gated(env_of())


def test_a_scheduler_hears_of_collisions_in_evaluate_and_in_a_loop():
    class Yields(IndexScheduler):
        distributed = True
        pause = State(0)

        def weight(self, link):
            return self.pause == 0 and link.random() < 0.6

        def after_slot(self, link):
            self.pause = 2 * link.collided + link.rivals if self.pause == 0 else self.pause - 1

    graph = laes_gym.ConflictGraph(4, [(0, 1), (1, 2), (1, 3)])
    env = make(Network(None, [1] * 4, graph), action="binary", collisions=True, horizon=200)
    steps, pauses = episode(env, Yields(env), 0), np.zeros(4)
    for _, action, _, info in steps:
        assert not (action * pauses).any()
        rivals = np.minimum(graph.adjacency @ action, 2)
        pauses = np.where(pauses == 0, 2 * info["collided"] + rivals, pauses - 1)
    wanted = np.mean([it[2] for it in steps])
    assert evaluate(env, Yields(env))["it"].reward[0] == pytest.approx(wanted)


def test_an_oracle_reads_unobserved_states():
    class Secret(Mechanism):
        luck = State(0, observed=False)

        def before_slot(self, link):
            self.luck = link.random() < 0.5

        def success_probability(self, link):
            return self.luck

    class Knows(IndexScheduler):
        oracle = True

        def weight(self, link):
            return link.luck - 0.5

    env = env_of(Secret())
    found = evaluate(env, Knows(env))["it"]
    assert found.delivery_ratio.tolist() == found.attempt_ratio.tolist()
    assert np.mean([it[2] for it in episode(env, Knows(env), 0)]) == pytest.approx(found.reward[0])


def test_rows_are_found_by_name():
    one, other = (
        env_of(*it, observation="flat")
        for it in ([Battery(2, 0.3), WakeUp(1)], [WakeUp(1), Battery(2, 0.3)])
    )

    def index(link):
        return link.charge - 1.5

    built = [evaluate(other, IndexAgent(it, index))["it"].reward.tolist() for it in (one, other)]
    assert built[0] == built[1]
    with pytest.raises(LaesError, match="another order"):
        evaluate(other, laes_gym.Wrapped(IndexAgent(one, index), lambda env: env))


@pytest.mark.parametrize("start", [1e-9, -1e6])
def test_a_state_that_the_flat_observation_rounds_is_refused(start):
    class Reads(IndexScheduler):
        def weight(self, link):
            return link.x

    with pytest.raises(LaesError, match='rounds link.x.*"dict".*high='):
        Reads(env_of(mechanism("pass", x=State(start)), observation="flat"))


def test_regret_counts_erasures_and_is_not_shown_where_success_has_a_state():
    env = make(Network([0.9, 0.5], mechanisms=[Erasures([1, 0])]), horizon=200)
    agents = {"never": lambda seen: 1, "best": lambda seen: 2, "oracle": ZeroRegret(env)}
    results = evaluate_all(env, agents, 2)
    assert [it.regret[0] for it in map(results.get, agents)] == pytest.approx([100, 0, 0])
    env = make(Network([0.9, 0.5], mechanisms=[Talks()]), horizon=10)
    text = str(evaluate(env, MaxAgeFirst(env)))
    assert "regret" not in text.splitlines()[1] and "results.regret_against(name)" in text
    assert "ignore the mechanisms: it. SolvedIndex" in text


def test_a_table_notes_that_a_number_follows_places():
    env = env_of(mechanism("self.x = LOSS[link.number]"), shuffle_links=True)
    assert "Made reads link.number, which follows places" in str(evaluate(env, MaxAgeFirst(env)))


def test_an_env_shows_what_it_plays():
    env = env_of(battery := Battery(2, [0.1, 0.2]))
    battery.harvest[0], battery.capacity = 0.9, 7
    env.network.mechanisms[0].capacity = 8
    assert repr(env.network.mechanisms[0]) == "Battery(capacity=2, harvest=[0.1, 0.2])"


def test_impossible_numbers_and_graphs():
    for build in (lambda: Battery(-1, 0.5), lambda: Battery(1, 2.5), lambda: Erasures([0, 2])):
        with pytest.raises(LaesError, match="must be"):
            build()
    with pytest.raises(LaesError, match="links first"):
        laes_gym.ConflictGraph([(0, 1), (1, 2)])


def test_too_little_memory_is_an_error_with_the_size(monkeypatch):
    def fail(*given, **named):
        raise MemoryError

    env = make(laes_gym.RandomNetwork(100_000), action="weight")
    monkeypatch.setattr("laes_gym.simulator.simulator.Blocks", fail)
    with pytest.raises(LaesError, match=r"needs about 3\.\d GB"):
        evaluate(env, MaxAgeFirst(env), 100)


def altered(path, change):
    arrays = dict(np.load(path))
    change(document := json.loads(arrays["document"].tobytes()))
    np.savez(path, **arrays | {"document": np.frombuffer(json.dumps(document).encode(), np.uint8)})


CODE = "x, 1), print('ran'), (0"
USERS = {"name": "M", "parameters": {}, "states": {}, "scalars": {}, "writes": {}, "code": "0"}


@pytest.mark.parametrize(
    "stored",
    [
        USERS | {"states": {CODE: [0, None, True]}},
        USERS | {"parameters": {CODE: [[1, 2], "float"]}},
        {"name": "State", "parameters": {"start": [0, "float"]}},
        {"name": "Battery", "parameters": {"__class__": [0, "float"]}},
    ],
)
def test_no_text_from_a_file_runs(stored, tmp_path, capsys):
    def change(document):
        document["settings"]["network"]["mechanisms"] = [stored]
        document["agent"] = ["LAES", {"eta": "auto"}]

    LiveScheduler("laes:eta=3", 2).save(live := tmp_path / "live.npz")
    evaluate(env := env_of(), MaxAgeFirst(env)).save(tmp_path)
    for path in (live, tmp_path / "results.npz"):
        altered(path, change)
    spec = env.network.to_dict() | {"mechanisms": [stored]}
    loads = {LiveScheduler.load: live, laes_gym.load_results: tmp_path, laes_gym.get_network: spec}
    for load, source in loads.items():
        with pytest.raises(LaesError, match="damaged"):
            load(source)
    assert capsys.readouterr().out == ""


def test_floor_division_and_remainder_are_pythons_for_every_kind_of_number():
    numbers = [0.0, -0.0, 1, -1, 5, -7, 0.1, -2.5, 2**50 - 1, 3 - 2**50, 2**53 + 2, 1e300]
    pairs = [(one, two) for one in numbers for two in numbers if two]

    class Divide(laes_gym.Mechanism):
        one: float
        two: float
        quotient = laes_gym.State(0)
        remainder = laes_gym.State(0)

        def before_slot(self, link):
            self.quotient, self.remainder = self.one // self.two, self.one % self.two

    ones, twos = np.array(pairs, float).T
    network = laes_gym.Network(channels=[1] * len(pairs), mechanisms=[Divide(ones, twos)])
    seen, _ = make(network, action="weight", observation="dict").reset(seed=0)
    wanted = [divmod(float(one), float(two)) for one, two in pairs]
    assert list(zip(seen["quotient"], seen["remainder"], strict=True)) == wanted
