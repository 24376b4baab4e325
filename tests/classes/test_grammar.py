"""Classes from a grammar either play as a plain Python object does, or are refused.

LAES_GRAMMAR_CLASSES=1000 tries that many.
"""

import collections
import itertools
import math
import os
import random
import warnings
from types import SimpleNamespace

import pytest

import laes_gym
import plain_model
from helpers import make

CLASSES, SLOTS = int(os.environ.get("LAES_GRAMMAR_CLASSES", 12)), 30
TEMPLATE = """
TABLE = [0.5, 2, -1.5, 3]
class Made(Base):
    k: int
    rate: float
    flag: bool
    x = State(1)
    y = State(0.5)
    def after_slot(self, link):
        n = {whole}
        if {test}:
            self.x = max(-50, min({one}, 50))
        elif {other_test}:
            self.x = n % 7
        self.y = max(-1e6, min({two}, 1e6))
"""
RULES = {
    "W": [
        *("self.k", "self.flag", "2", "-3", "int(link.age)", "-self.k", "math.floor(self.y)"),
        *("(W + W)", "(W - W)", "(W * W)", "(W // W)", "(W % W)", "abs(W)", "min(W, W)", "(B + B)"),
        *("int(R)", "round(R)", "(W ** 2)", "(W & W)", "(1 << abs(W) % 70)", "(W if B else W)"),
    ],
    "R": [
        *("self.x", "self.y", "self.rate", "link.age", "link.sent", "0.25", "link.random()", "n"),
        *("W", "(R + R)", "(R - R)", "(R * R)", "(R / R)", "(R // R)", "(R % R)", "(W / W)"),
        *("(W ** W)", "(2 ** -W)", "(R ** W)", "(abs(R) ** R)", "pow(W, W)", "max(R, R)", "(-B)"),
        *("TABLE[W % 4]", "TABLE[-(W % 3)]", "(1, 0.5, True)[W % 3]", "(R if B else W)"),
        *("(R or R)", "(B and R)", "math.exp(min(R, 5))", "math.sqrt(abs(R))", "sum(TABLE)"),
    ],
    "B": [
        *("self.flag", "(link.sent == 1)", "(link.random() < 0.4)", "(self.x > 1)", "True"),
        *("(R < R)", "(W == W)", "(W <= R < W)", "(not B)", "(B and B)", "(B or B)", "(B & B)"),
        *("(W in (1, 2))", "bool(R)"),
    ],
}
LEAVES = {"W": 7, "R": 8, "B": 5}


def expression(rng, symbol, depth):
    rule = rng.choice(RULES[symbol][: LEAVES[symbol]] if depth == 0 else RULES[symbol])
    rule = rule.replace("TABLE", "table")
    parts = (expression(rng, it, depth - 1) if it in RULES else it for it in rule)
    return "".join(parts).replace("table", "TABLE")


def source(rng):
    whole = rng.choice(RULES["W"][:7])
    tests = {name: expression(rng, "B", 2) for name in ("test", "other_test")}
    return TEMPLATE.format(
        whole=whole, one=expression(rng, "R", 3), two=expression(rng, "R", 3), **tests
    )


def made(text, base, state):
    scope = {"Base": base, "State": state, "math": math, "__name__": "grammar"}
    exec(text, scope)
    return scope["Made"]


def in_python(text, numbers, actions):
    """The states after each slot, until Python raises."""
    own, link = made(text, object, float)(), SimpleNamespace(age=0.0)
    vars(own).update(numbers)
    for slot, action in enumerate(actions):
        name = (
            plain_model.key_of(0, 0) + (slot << 24 | 14) * plain_model.STRIDE + plain_model.mix(4)
        )
        names = (name + call * 0xD1B54A32D192ED03 for call in itertools.count())
        link.random = ((plain_model.mix(it) >> 12) / 2**52 for it in names).__next__
        link.sent, link.age = float(action), 1.0 if action else link.age + 1
        try:
            own.after_slot(link)
            own.x, own.y = float(own.x), float(own.y)
        except (ArithmeticError, ValueError, TypeError):
            return
        yield own.x, own.y


def outcome(seed):
    rng = random.Random(seed)
    text, actions = source(rng), [int(rng.random() < 0.3) for _ in range(SLOTS)]
    numbers = {"k": rng.randint(-3, 4), "rate": rng.uniform(-2, 2), "flag": rng.random() < 0.5}
    mechanism = made(text, laes_gym.Mechanism, laes_gym.State)(**numbers)
    try:
        with warnings.catch_warnings(action="ignore"):
            env = make(laes_gym.Network([1], mechanisms=[mechanism]), observation="dict")
    except laes_gym.LaesError as error:
        assert str(error).startswith("Made.after_slot, line "), text
        return "refused" if "cannot compile" in str(error) else f"refused: {error}\n{text}"
    env.reset(seed=0)
    slots = 0
    for action, wanted in zip(actions, in_python(text, numbers, actions), strict=False):
        try:
            seen, slots = env.step(action)[0], slots + 1
        except laes_gym.LaesError as error:
            assert "too large to be exact" in str(error), text
            return "stopped at a huge whole number"
        assert (seen["x"][0], seen["y"][0]) == pytest.approx(wanted, rel=1e-9, abs=1e-9), text
    return "matched" if slots == SLOTS else "matched until Python raised"


def test_each_class_matches_python_or_is_refused():
    found = collections.Counter(map(outcome, range(CLASSES)))
    print(found)
    assert found["matched"] >= CLASSES / 3
