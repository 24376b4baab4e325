"""Stored work is reused only if it is the same work."""

import random
import re
import sys
import types

import pytest

from helpers import make
from laes_gym import LaesError, evaluate
from laes_gym.evaluation import checking
from laes_gym.evaluation.identity import Identity

SCRIPT = """
import functools, threading, time
import gymnasium as gym, numpy as np
from laes_gym import Wrapped
{unrelated}
GLOBAL = {global_}
TABLE = {{"rare": np.array([{item}])}}

class Shift(gym.ActionWrapper):
    def __init__(self, env, by):
        super().__init__(env)
        self.by = by
    def action(self, action):
        return action + self.by * (action == 7)

@functools.cache
def helper(default={default}):
    return default

def make_rule(closure):
    return lambda: closure

class Base:
    def method(self):
        return {method}

class Agent(Base):
    on_class = {on_class}
    def __init__(self):
        self.attribute, self.rule = {attribute}, make_rule({closure})
        self.started, self.lock, self.rng = time.time(), threading.Lock(), np.random.default_rng()
    def __call__(self, seen):
        if seen[0] == 0 and seen[1] == 0 and seen[2] == 0:  # Only in some runs.
            parts = GLOBAL + int(TABLE["rare"][0]) + helper() + self.rule() + self.method()
            return 7 * (0 == parts + self.on_class + self.attribute + {constant})
        return 1

agent = Wrapped(Agent(), lambda env: Shift(env, {argument}))
"""
PLACES = re.findall(r"{(?!unrelated)(\w+)}", SCRIPT)


def scripted(unrelated="", **edits):
    module = sys.modules["a_script"] = types.ModuleType("a_script")
    exec(SCRIPT.format(unrelated=unrelated, **dict.fromkeys(PLACES, 0) | edits), vars(module))
    return module.agent


@pytest.fixture
def replays(monkeypatch):
    """The runs that are played again, to check stored ones."""
    runs = []

    def changed_run(spec, again, earlier):
        runs.extend(again)
        return checking.changed_run(spec, again, earlier)

    monkeypatch.setattr("laes_gym.evaluation.store.changed_run", changed_run)
    return runs


def evaluated(agent, out):
    return evaluate(make(horizon=8), {"it": agent}, 40, shuffled=False, out=out)[
        "it"
    ].regret.tolist()


def test_no_edit_gets_old_runs_back_and_an_unrelated_one_resumes(tmp_path, replays):
    first = evaluated(scripted(), tmp_path)
    assert evaluated(scripted("OTHER = 1\ndef other():\n    pass\n"), tmp_path) == first
    assert not replays
    rng = random.Random(0)
    digests = {Identity(scripted()).digest}
    for place in rng.sample(PLACES, len(PLACES)):
        edited = scripted(**{place: rng.randint(1, 9)})
        digests.add(Identity(edited).digest)
        changed = sum(old != new for old, new in zip(first, evaluated(edited, None), strict=True))
        assert 0 < changed < 20
        with pytest.raises(LaesError, match="plays run .* differently"):
            evaluated(edited, tmp_path)
    assert len(digests) == 1 + len(PLACES)


def test_an_agent_that_reads_a_file_has_every_stored_run_played_again(tmp_path, replays):
    (file := tmp_path / "action.txt").write_text("1")

    def reading(seen):
        return int(file.read_text())

    assert evaluated(reading, tmp_path / "out") == evaluated(reading, tmp_path / "out")
    assert replays == list(range(40))
    file.write_text("2")
    with pytest.raises(LaesError, match="differently"):
        evaluated(reading, tmp_path / "out")
