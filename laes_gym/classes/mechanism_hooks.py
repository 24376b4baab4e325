"""What each hook of a mechanism may read and write, and the stages that run them."""

import sys
from collections.abc import Iterator

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.classes.definition import SUCCESS_ROW
from laes_gym.classes.mechanism import HOOKS
from laes_gym.classes.methods import (
    MethodScope,
    check_totals,
    link_loop,
    own_row,
    readable,
    stage_of,
    total_stages,
)
from laes_gym.classes.rules import Rules
from laes_gym.compiled import layout
from laes_gym.compiled.attributes import Effects, LinkLoop, ValidRange
from laes_gym.compiled.dispatch import Block, Stage, with_numbers
from laes_gym.compiled.draws import MECHANISM_DRAW, MOST_SLOTS, counter, stream_offset, uniform
from laes_gym.compiled.kernels import stage
from laes_gym.compiled.layout import GETS_THROUGH, SUCCESS_PROBABILITY, Access, Quantity, cells
from laes_gym.compiled.views import ROWS

_ACCESSES = set(Access) - {Access.INTERNAL}
_OUTCOMES = {"sent", "delivered", "collided"}
_DRAWN = {"on", "channel", "on_count", "attempts", "on_rate", "waiting", "packet_age"}
# What each hook cannot read. Before the decision, an outcome is that of the last slot.
_UNKNOWN = {
    "before_episode": {"can_send", "extra_cost", *_OUTCOMES, *_DRAWN},
    "before_slot": {"can_send", "extra_cost"},
    "can_send": {"can_send", "extra_cost"},
    "success_probability": {"delivered", "extra_cost"},
    "after_slot": set(),
}
_AFTER_DECISION = ("success_probability", "after_slot")
_EPISODE_STREAMS = 2**32


def _quantities(rules: Rules, hook: str) -> dict[str, Quantity]:
    unknown = {*layout.SUMMARIES, *_UNKNOWN[hook], "true_success_probability"}
    unknown |= set() if hook in _AFTER_DECISION else set(rules.choices)
    return {
        name: quantity
        for name, quantity in readable(rules, _ACCESSES).items()
        if name not in unknown
    }


def _effects(scope: MethodScope, hook: str, earlier: list[MethodScope]) -> Effects:
    """`earlier` are the mechanisms whose hook of this name has already run."""
    if hook == "can_send":
        limit = ValidRange(None, "returned NaN. Return True or False.")
        so_far = ROWS["can_send" if earlier else "waiting"]
        return Effects(result=ROWS["can_send"], masked_by=so_far, limits=(limit,))
    if hook == "success_probability":
        limit = ValidRange(None, "gave a probability outside [0, 1].", 0, 1)
        result = own_row(scope.definition, SUCCESS_ROW)
        return Effects((ROWS["sent"], ROWS["on"]), result=result, limits=(limit,))
    if hook != "after_slot":
        return Effects(first_slot_only=hook == "before_episode")
    hooks = (mechanism.definition.hooks[hook] for mechanism in (*earlier, scope))
    *before, uses_cost = ("extra_cost" in method.reads | method.writes for method in hooks)
    most = sys.float_info.max
    writes = scope.definition.hooks[hook].writes
    limits = {
        "extra_cost": ("made link.extra_cost NaN or infinite.", -most, most, False),
        "age": ("set link.age below 0, or not to a whole number.", 0, MOST_SLOTS, True),
    }
    return Effects(
        cleared=(ROWS["extra_cost"],) if uses_cost and not any(before) else (),
        limits=tuple(
            ValidRange(ROWS[name], *fields) for name, fields in limits.items() if name in writes
        ),
    )


def hook_loops(rules: Rules, hook: str) -> Iterator[tuple[MethodScope, LinkLoop]]:
    """The loop of each mechanism that has this method, in their order."""
    earlier: list[MethodScope] = []
    for place, (definition, first_row) in enumerate(rules):
        check_totals(definition)
        if hook not in definition.hooks:
            continue
        scope = MethodScope(definition, rules, first_row, MECHANISM_DRAW, place)
        stream = 1 + 4 * place + HOOKS.index(hook) + (hook == "before_episode") * _EPISODE_STREAMS
        writable = ("age", "extra_cost") if hook == "after_slot" else ()
        effects = _effects(scope, hook, earlier)
        yield scope, link_loop(scope, hook, _quantities(rules, hook), stream, effects, writable)
        earlier.append(scope)


def _success_row(scope: MethodScope) -> int:
    return scope.first_row + scope.definition.rows[SUCCESS_ROW].start


@stage
def _lose_packets(table: Floats, block: Block) -> None:
    """A packet gets through with the probability that lies in that row."""
    probability = block.state[int(table[0])]
    stream = stream_offset(int(table[1]))
    gets_through = block.state[GETS_THROUGH]
    keys = block.keys
    for link in range(len(probability)):
        draw = counter(block.slot, link, MECHANISM_DRAW) + stream - np.uint64(1)
        for lane in range(len(keys)):
            gets_through[link, lane] *= uniform(keys[lane] + draw) < probability[link, lane]


@stage
def _note_success(table: Floats, block: Block) -> None:
    probability = cells(block.state, int(table[0]))
    overall = cells(block.state, SUCCESS_PROBABILITY)
    for cell in range(len(probability)):
        overall[cell] *= probability[cell]


def hook_stages(rules: Rules, hook: str, debug: bool) -> Iterator[Stage]:
    """The stages of one hook, for all mechanisms."""
    for scope, loop in hook_loops(rules, hook):
        # A total is of this slot, so it never reads the last one's outcome.
        unknown = {"extra_cost"} | (set() if hook in _AFTER_DECISION else _OUTCOMES)
        known = {
            name: quantity
            for name, quantity in _quantities(rules, hook).items()
            if name not in unknown
        }
        yield from total_stages(scope, hook, known, loop.effects, debug)
        is_success = hook == "success_probability"
        if debug or not (is_success and rules.has_steady_success(scope.definition)):
            yield stage_of(loop, debug)
        if is_success:
            yield with_numbers(_lose_packets, _success_row(scope), loop.stream)


def episode_stages(rules: Rules, debug: bool) -> Iterator[Stage]:
    """`before_episode`, and each `success_probability` that gives one number for the episode."""
    yield from hook_stages(rules, "before_episode", debug)
    for scope, loop in hook_loops(rules, "success_probability"):
        if rules.has_steady_success(scope.definition):
            yield stage_of(loop._replace(effects=loop.effects._replace(only_if=())), debug)
            yield with_numbers(_note_success, _success_row(scope))
