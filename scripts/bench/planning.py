"""The few absolute figures of docs/env.md."""

import functools

import gymnasium as gym

from laes_agents import LAES, pretrained

from .agents import evaluating
from .simulation import stepping
from .solver import batteries, solved_anew
from .timing import Rows, quickest


def planning() -> Rows:
    env = gym.make("LAES-v0")
    priorities = gym.make("LAES-v0", action="priority")
    slots_and_works = {
        "env.step": (10_000, stepping(env, 10_000)),
        "a step of 1,024 envs": (1024 * 1000, stepping(gym.make_vec("LAES-v0", 1024), 1000)),
        "evaluate of LAES": (1760 * 1000, evaluating(env, LAES(env, 30), 1760)),
        "evaluate of the shipped policy": (176 * 1000, evaluating(env, pretrained(env), 176)),
        "evaluate of a Python function": (
            40 * 1000,
            evaluating(priorities, lambda observation: 1 - observation[10:20], 40),
        ),
    }
    for label, (slots, work) in slots_and_works.items():
        (least,) = quickest(work)
        yield f"slots a second: {label}", f"{slots / least:,.0f}", ""
    ten_links = batteries(env.get_wrapper_attr("network").on_chances)
    (least,) = quickest(functools.partial(solved_anew, ten_links), repeats=3)
    yield "solve of ten links with batteries", f"{least:.1f} s", ""
