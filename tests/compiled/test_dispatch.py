import numpy as np
import pytest

from helpers import make
from laes_agents import IndexAgent
from laes_gym import evaluate


def greedy_for_memory(link):
    return link.age + np.ones(2**59 + int(link.slot))[3]


def test_memory_that_runs_out_inside_a_part_is_an_error():
    env = make(horizon=3)
    with pytest.raises(MemoryError):
        evaluate(env, {"it": IndexAgent(env, greedy_for_memory, compiled=True)}, runs=2)
