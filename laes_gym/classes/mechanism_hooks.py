"""The stages that run the methods of a network's mechanisms."""

from collections.abc import Iterator

from laes_gym.base.errors import LaesError
from laes_gym.classes.mechanism import HOOKS
from laes_gym.classes.methods import method_stage, readable
from laes_gym.classes.rules import Rules
from laes_gym.compiled import layout
from laes_gym.compiled.dispatch import Stage
from laes_gym.compiled.draws import MECHANISM_DRAW, MOST_SLOTS
from laes_gym.compiled.layout import Access

_ACCESSES = (Access.KNOWN, Access.OUTCOME, Access.TRUTH, Access.HIDDEN)
_SUCCESS = """probability = 1.0
if whole.sent * whole.on:
    probability = as_number(hook(self, link))
    whole.gets_through *= draws.uniform(whole.key + draw - np.uint64(1)) < probability"""


def hook_stages(rules: Rules, hook: str) -> Iterator[Stage]:
    """A stage for each mechanism that has this method, in their order."""
    left_out = layout.SUMMARIES | ({"can_send"} if hook in HOOKS[:2] else set())
    left_out |= set() if hook == "after_slot" else {"extra_cost"}
    quantities = {
        name: it for name, it in readable(rules, _ACCESSES).items() if name not in left_out
    }
    is_first, is_cost_reset = True, False
    for index, (definition, first_row) in enumerate(rules):
        if hook not in definition.hooks:
            continue
        if hook not in definition.code:
            raise LaesError(
                f"This network is from saved results, which do not hold the code of "
                f"{definition.name}. Build the network again to play it."
            )
        label, body, faults = definition.label(hook), "hook(self, link)", {}
        reads, writes = definition.hooks[hook]
        if hook == "can_send":
            so_far = "whole.waiting" if is_first else "whole.can_send"
            body = f"allowed = as_number({body})\nwhole.can_send = {so_far} if allowed else 0.0"
            faults["allowed != allowed"] = f"{label} returned NaN. Return True or False."
        elif hook == "success_probability":
            body = _SUCCESS
            faults["not 0 <= probability <= 1"] = f"{label} gave a probability outside [0, 1]."
        elif hook == "after_slot":
            if "extra_cost" in reads | writes and not is_cost_reset:
                body, is_cost_reset = f"whole.extra_cost = 0.0\n{body}", True
            if "extra_cost" in writes:
                faults["not abs(whole.extra_cost) < np.inf"] = (
                    f"{label} made link.extra_cost NaN or infinite."
                )
            if "age" in writes:
                is_good = f"min(max(np.floor(whole.age), 0.0), {MOST_SLOTS}.0) == whole.age"
                faults[f"not {is_good}"] = (
                    f"{label} set link.age below 0, or not to a whole number."
                )
        yield method_stage(
            definition,
            hook,
            rules,
            quantities,
            body=body,
            first_row=first_row,
            stream=1 + index * len(HOOKS) + HOOKS.index(hook),
            purpose=MECHANISM_DRAW,
            faults=faults,
            writable=("age", "extra_cost") if hook == "after_slot" else (),
        )
        is_first = False
