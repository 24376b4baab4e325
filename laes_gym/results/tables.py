"""Results as a table for people."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from laes_gym.base.errors import LaesError
from laes_gym.results.intervals import Interval, interval
from laes_gym.results.limits import missed_constraints, net_rewards
from laes_gym.results.metrics import (
    AVERAGE_PREFIX,
    Comparison,
    bound_on,
    constraint_behind,
    metric_named,
    overall,
)
from laes_gym.results.text_table import Layout, TextTable
from laes_gym.theory.bounds import multipliers_of

_OFTEN_REPAIRED = 0.05  # With a greater share of repaired actions, a table says so.
_BOUND_ROUNDING = 1e-5  # The share by which an optimal agent may pass the bound through rounding.
_TIE = 1e-12  # Equal means may differ by this share, since their sums are rounded.


def _is_above_bound(results: Comparison, name: str) -> bool:
    """Further than chance explains: by twice the half-width of its interval."""
    bound = results.ceiling
    is_of_other_networks = results[name].facts.links_shuffled
    if bound.value is None or not bound.is_proved or is_of_other_networks:
        return False
    reward = interval(net_rewards(results, name))
    return bool(2 * reward.low - reward.mean > bound.value + _rounding_of(results, name))


def _rounding_of(results: Comparison, name: str) -> float:
    """By how much an agent that reaches the bound may seem to pass it."""
    cost = results.settings.age_penalty * results.interval(name, "age_cost").mean
    return _BOUND_ROUNDING * float(np.fmax(abs(results.interval(name).mean), abs(cost)))


def marks(results: Comparison, name: str) -> list[str]:
    """What a reader must know to judge an agent's metrics."""
    facts = results[name].facts
    seeds = len(results[name].by_seed("reward"))
    sampled = "sampled" if facts.sampled_seeds == seeds else f"{facts.sampled_seeds} sampled"
    applies = {
        "oracle": facts.oracle,
        facts.tuning_mark(): bool(facts.tuned),
        **dict.fromkeys(facts.notes, True),
        facts.modes: bool(facts.modes),
        f"{seeds} seeds": seeds > 1,
        sampled: facts.sampled_seeds > 0,
        "knows this network": facts.knows_network,
        "trained on these runs": facts.trained_on_these_runs,
        **{f"misses {limit}": True for limit in missed_constraints(results, name)},
        "above the bound": _is_above_bound(results, name),
    }
    return [mark for mark in applies if applies[mark]]


def _marked(name: str, agent_marks: Iterable[str]) -> str:
    return name + "".join(f" [{mark}]" for mark in agent_marks)


def label(results: Comparison, name: str) -> str:
    return _marked(name, marks(results, name))


def common_label(every: Iterable[Comparison], name: str) -> str:
    """With the marks that the agent has in any of these results, less its tuned values."""
    union = dict.fromkeys(
        mark
        for results in every
        if name in results
        for mark in marks(results, name)
        if mark != results[name].facts.tuning_mark()
    )
    return _marked(name, union)


def runs_of(results: Comparison) -> str:
    settings = results.settings
    counted = f", the first {results.warmup:,} not counted" if results.warmup else ""
    shuffled = ", links shuffled" if settings.shuffle_links else ""
    network = settings.summary()["network"] + (", with collisions" if settings.collisions else "")
    return f"{network}{shuffled}: {results.runs:,} runs of {settings.horizon:,} slots{counted}"


def _heading(results: Comparison) -> str:
    settings = results.settings
    cost = "" if settings.age_cost.kind == "linear" else f", age cost {settings.age_cost}"
    return f"{runs_of(results)}, age penalty {settings.age_penalty:g}{cost}, seed {results.seed}"


def title_of(results: Comparison, metric: str) -> str:
    if constraint := constraint_behind(results, metric):
        return f"{constraint.name} ({'sum over links' if constraint.shared else 'tightest link'})"
    if metric == "reward_regret":
        return f"regret against {results.regret_reference}"
    is_approximate = metric == "regret" and results.approximate
    return metric_named(metric).title + (" (approximate)" if is_approximate else "")


def common_title(every: Iterable[Comparison], metric: str) -> str:
    """The longest that the metric has in any of these results, so that no mark is lost."""
    return max((title_of(results, metric) for results in every), key=len)


def has_regret(results: Comparison) -> bool:
    return results.settings.network.has_values and not why_missing(results, "regret")


def why_missing(results: Comparison, metric: str) -> str:
    """Empty if some agent has this metric."""
    if not all(np.isnan(agent.by_seed(metric)).all() for agent in results.values()):
        return ""
    if metric in ("regret", "regret_curve"):
        return (
            "Regret is not defined here: success_probability depends on a state, a choice or a "
            "draw, so no schedule is the best of its slot. Compare the reward, or take the regret "
            "against an agent with results.regret_against(name)."
        )
    if metric == "peak_age":
        return "There is no peak age without a delivery, nor in the results of early releases."
    return f"These results did not record {metric}. Evaluate the agents again."


def bound_name(results: Comparison, metric: str) -> str:
    """What the bound on this metric is called."""
    side = "upper bound" if metric_named(metric).better > 0 else "lower bound"
    return f"estimate of the {side}" if results.ceiling.kind == "estimate" else side


def usual_metrics(results: Comparison) -> list[str]:
    """The metrics that suit the network, the most telling first."""
    settings = results.settings
    network = results.settings.network
    is_linear = settings.age_cost.kind == "linear"
    suits = {
        "reward": network.has_values or network.rules.assign("extra_cost"),
        "regret": has_regret(results),
        "mean_age": network.has_values,
        "age_cost": not (settings.cost_is_age if network.has_values else is_linear),
        "weighted_age": not network.has_values,
        "peak_age": not network.has_values,
        "max_age": not network.has_values,
        "age_p99": results.has_tails,
        "extra_cost": network.rules.assign("extra_cost"),
        "shortfall": network.min_delivery is not None,
        **{AVERAGE_PREFIX + constraint.name: True for constraint in network.constraints},
        "collision_ratio": settings.collisions,
        "reward_regret": results.regret_reference is not None,
    }
    return [metric for metric, is_shown in suits.items() if is_shown]


def _cautions_on_limits(results: Comparison) -> Iterator[str]:
    network = results.settings.network
    if network.min_delivery is not None:
        yield "The shortfall is the largest fraction of its min_delivery that any link missed."
    if network.all_constraints and has_regret(results):
        yield "Regret ignores the constraints."
    ignoring: dict[str, list[str]] = {}
    for name, agent in results.items():
        if ignored := agent.facts.ignores_constraints:
            ignoring.setdefault(ignored, []).append(name)
    for limits, names in ignoring.items():
        yield (
            f"These schedulers ignore the limits of {limits}: {', '.join(names)}. SolvedIndex and "
            "laes_agents.train keep them."
        )


def _cautions_on_traces(results: Comparison) -> Iterator[str]:
    network = results.settings.network
    horizon = results.settings.horizon
    for role, slots in network.trace_lengths().items():
        if slots < horizon:
            yield (
                f"The trace of the {role} has {slots:,} slots, so a run loops through it "
                f"{horizon / slots:,.1f} times."
            )


def cautions(results: Comparison) -> Iterator[str]:
    """Sentences about what the numbers of these results do not show."""
    network = results.settings.network
    action = results.settings.action
    if any(agent.facts.knows_network for agent in results.values()):
        yield (
            "An agent that knows this network does clearly worse with the links shuffled: it "
            "remembers which are good, where a scheduler has to learn that. Compare its second row."
        )
    for name, agent in results.items():
        if agent.facts.was_shown:
            yield f"{name} was shown {agent.facts.was_shown}, which no scheduler can see."
    if wrappers := sorted({agent.facts.wrappers for agent in results.values()} - {""}):
        yield (
            f"Agents played through the wrappers {'; '.join(wrappers)}. The upper bound, regret "
            "and any tuning ignore wrappers, and the metrics are the simulator's."
        )
    if blind := [name for name, agent in results.items() if agent.facts.ignores_mechanisms]:
        choices = ", and leave every choice at 0" if network.rules.choices else ""
        yield (
            f"These schedulers ignore the mechanisms{choices}: {', '.join(blind)}. SolvedIndex "
            "and laes_agents.train take account of them."
        )
    if results.settings.shuffle_links:
        for rule in network.rules:
            if rule.definition.reads_from_link("number"):
                yield f"{rule.definition.name} reads link.number, which follows places, not links."
    yield from _cautions_on_traces(results)
    if network.has_values and (reason := why_missing(results, "regret")):
        yield reason
    yield from _cautions_on_limits(results)
    for name, agent in results.items():
        if (share := agent.repair_ratio.mean()) > _OFTEN_REPAIRED:
            yield (
                f'{name} gave weights of 0 or less in {share:.0%} of slots, and action="priority" '
                'cannot leave a link idle. Use action="weight" for that.'
                if action == "priority" and "binary" not in agent.facts.modes
                else f"The actions of {name} were infeasible and were repaired in {share:.0%} of "
                "slots. To let links collide instead, pass collisions=True."
            )
        if tied_share := agent.facts.tied_share:
            yield (
                f"Ties decided {tied_share:.0%} of the slots of {name}, so it schedules nearly at "
                "random. It gives the links equal numbers, perhaps since they are clipped to 1."
            )
        if _is_above_bound(results, name):
            yield (
                f"{name} is clearly above the bound. A rare and costly event may be missing from "
                "these runs: try more. The agent may see the future, for example by reading the "
                "env, or a wrapper may have changed the model. If none of these is so, the "
                "bound is at fault: please report the model."
            )


def remarks(results: Comparison) -> list[str]:
    """How to read the numbers of these results."""
    network = results.settings.network
    has_oracle = any(agent.facts.oracle for agent in results.values())
    uses_probabilities = has_oracle or not network.channel_known
    lines = {
        "± is a 95% interval.": results.runs > 1,
        "One run gives no interval.": results.runs == 1,
        "An oracle is told the true means and probabilities.": has_oracle,
        "Schedules and regret are approximate: this graph is too large to solve exactly.": (
            results.approximate
        ),
        "The ON probabilities that regret or an oracle uses are estimated from sample runs.": (
            network.channels.generator and uses_probabilities
        ),
    }
    return [line for line, applies in lines.items() if applies]


def framed(
    results: Comparison,
    header: Sequence[str],
    rows: Iterable[Sequence[str | Interval]],
    *closing: str,
) -> TextTable:
    """A table of these results, between their heading and their notes."""
    return TextTable(
        _heading(results),
        header,
        list(rows),
        [" ".join(remarks(results)), *cautions(results), *closing],
        list(results),
    )


def best_rows(results: Comparison, metric: str, layout: Layout) -> list[int]:
    """The places of the agents with the best mean, among those that meet the constraints.

    There are none where nothing says whether more or less is better.
    """
    for name in (*layout.minimize, *layout.maximize):
        metric_named(name)
    sign = metric_named(metric).better
    if constraint := constraint_behind(results, metric):
        sign = -constraint.sign
    if metric in (*layout.minimize, *layout.maximize):
        sign = -1 if metric in layout.minimize else 1
    if not sign:
        return []
    scores = np.array([
        np.nan
        if missed_constraints(results, name)
        else sign * overall(results, name, metric).mean
        for name in results
    ])  # fmt: skip
    return np.flatnonzero(np.isclose(scores, np.fmax.reduce(scores), rtol=_TIE, atol=0)).tolist()


def _bound_notes(results: Comparison, metric: str) -> list[str]:
    ceiling = results.ceiling
    bound = bound_on(results, metric)
    if bound is None or ceiling.value is None:
        kind = "upper bound" if metric == "reward" else "bound"
        reasons = [ceiling.reason] if ceiling.value is None else []
        return [f"There is no {kind} here.", *reasons]
    if metric == "reward":
        subject = f"The {ceiling.kind}" if ceiling.is_proved else "An estimate of the upper bound"
        notes = [f"{subject} over these slots is a reward of {bound_text(bound)} per slot"]
    else:
        subject = "The lower bound" if ceiling.is_proved else "An estimate of the lower bound"
        notes = [f"{subject} on the {metric_named(metric).title} over these slots is {bound:.5g}"]
    notes[0] += f", found {ceiling.reason}."
    if constraints := results.settings.network.all_constraints:
        kept = multipliers_of(ceiling)
        ignored = [constraint.name for constraint in constraints if constraint.name not in kept]
        if kept:
            notes.append("It holds for schedulers that keep the limits.")
        if ignored:
            notes.append(f"It ignores the limits of {', '.join(ignored)}, and so may be loose.")
    if metric != "reward" and ceiling.kind == "optimum":
        notes.append("The optimal scheduler reaches it.")
    passing = (
        name
        for name in results
        if net_rewards(results, name).mean() > ceiling.value + _rounding_of(results, name)
    )
    if ceiling.is_proved and any(not _is_above_bound(results, name) for name in passing):
        notes.append("It bounds the expected value, so a sample mean can pass it by chance.")
    return notes


def bound_text(number: float, like: float | None = None) -> str:
    """Four decimals, unless they would hide a number of the size of `like`, or of its own."""
    size = abs(number if like is None else like)
    is_plain = (size == 0 or size >= 1e-3) and abs(number) < 1e12
    return f"{number:z.4f}" if is_plain else f"{number:z.3e}"


def comparison_table(results: Comparison, layout: Layout) -> TextTable:
    """Without metrics: the usual ones, with the lead and the gap to the bound in the first."""
    if layout.wide:
        raise LaesError("wide=True is for the results of a sweep or a suite. Leave it out here.")
    shown = list(layout.metrics or usual_metrics(results))
    first = next(iter(results))
    closing = [] if layout.metrics else _bound_notes(results, shown[0])
    columns: dict[str, list[str | Interval]] = {
        "agent": [label(results, agent) for agent in results]
    }
    best = list[tuple[int, int]]()
    keys = {0: "agent"}
    for metric in shown:
        best += [(row, len(columns)) for row in best_rows(results, metric, layout)]
        keys[len(columns)] = metric
        columns[title_of(results, metric)] = [overall(results, name, metric) for name in results]
        if layout.metrics or metric != shown[0]:
            continue
        if len(results) > 1:
            leads = (results.difference(name, first, metric) for name in list(results)[1:])
            title = "lead over first" if metric == "reward" else "difference from first"
            columns[f"{title} (paired)"] = ["", *leads]
        if metric == "reward" and (top := results.ceiling.value) is not None:
            gaps = [top - results.interval(name).mean for name in results]
            columns[f"gap to {results.ceiling.kind}"] = [bound_text(gap, top) for gap in gaps]
    table = framed(results, list(columns), zip(*columns.values(), strict=True), *closing)
    return table._replace(best=best, keys=keys)
