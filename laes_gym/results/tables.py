"""Results as a table for people."""

from collections.abc import Iterable, Sequence

from laes_gym.results.figures import Comparison
from laes_gym.results.sheets import Sheet


def label(results: Comparison, name: str) -> str:
    """An agent's name, with what a reader must know to judge its figures."""
    agent = results[name]
    seeds = len(agent.by_seed("reward"))
    marks = {
        "oracle": agent.about["oracle"],
        agent.about.get("note"): "note" in agent.about,
        agent.about.get("modes"): "modes" in agent.about,
        f"{seeds} seeds": seeds > 1,
    }
    return name + "".join(f" [{mark}]" for mark, applies in marks.items() if applies)


def runs_of(results: Comparison) -> str:
    settings = results.settings
    shuffled = ", links shuffled" if settings.shuffle_links else ""
    network = settings.summary()["network"]
    return f"{network}{shuffled}: {results.runs:,} runs of {settings.horizon:,} slots"


def _heading(results: Comparison) -> str:
    settings = results.settings
    cost = "" if settings.age_cost.kind == "linear" else f", age cost {settings.age_cost}"
    return f"{runs_of(results)}, age penalty {settings.age_penalty:g}{cost}, seed {results.seed}"


def _notes(results: Comparison) -> str:
    """What stands under any table of these results."""
    network = results.settings.network
    has_oracle = any(agent.about["oracle"] for agent in results.values())
    uses_chances = has_oracle or not network.channel_known
    lines = {
        "± is a 95% interval.": results.runs > 1,
        "One run gives no interval.": results.runs == 1,
        "An oracle is told the true means.": has_oracle,
        "Schedules and regret are approximate: this graph is too large to solve exactly.": (
            results.approximate
        ),
        "The true ON chances, which regret or an oracle uses, are estimated from sample runs.": (
            network.channels.generator and uses_chances
        ),
    }
    return " ".join(line for line, applies in lines.items() if applies)


def framed(
    results: Comparison, header: Sequence[str], rows: Iterable[Sequence[str]], *closing: str
) -> Sheet:
    """A table of these results, between their heading and their notes."""
    return Sheet(_heading(results), header, list(rows), [_notes(results), *closing])


def rewards_sheet(results: Comparison) -> Sheet:
    first, top = next(iter(results)), results.ceiling
    columns = {"agent": [label(results, name) for name in results]}
    columns["reward"] = [str(results.interval(name)) for name in results]
    if len(results) > 1:
        leads = (str(results.difference(name, first)) for name in list(results)[1:])
        columns["lead over first (paired)"] = ["", *leads]
    closing = [f"No ceiling is given. {top.reason}"]
    if top.value is not None:
        gaps = [top.value - results.interval(name).mean for name in results]
        columns[f"gap to {top.kind}"] = [f"{gap:z.4f}" for gap in gaps]
        closing = [f"The {top.kind} over these slots is {top.value:.4f} a slot, {top.reason}."]
        if min(gaps) < -5e-5:
            closing.append("It is a ceiling on the expected reward: a mean can top it by chance.")
    titles = {"regret": "regret (approximate)" if results.approximate else "regret"}
    titles["mean_age"] = "mean age"
    if not results.settings.cost_is_age:
        titles["age_cost"] = "age cost"
    for figure, title in titles.items():
        columns[title] = [str(results.interval(name, figure)) for name in results]
    return framed(results, list(columns), zip(*columns.values(), strict=True), *closing)
