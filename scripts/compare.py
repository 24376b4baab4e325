"""The shipped policy on networks outside the suite: python -m scripts.compare"""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import gymnasium as gym
import numpy as np
import typer

from laes_agents import LAES, Lookahead, RoundRobin, Whittle, load, pretrained
from laes_gym import AtMost, ConflictGraph, Network, RandomNetwork, Trace, evaluate
from laes_gym.base.terminal import text_table

_LINK_RUNS = 4000


def _env(network: Any, **settings: Any) -> Any:
    return gym.make("LAES-v0", network=network, action="priority", **settings)


def _unseen(trace: Path | None) -> Iterator[tuple[str, gym.Env[Any, Any]]]:
    """Networks of the suite's kinds, with sizes and parameters that nothing was fitted on."""

    def of(links: int, count: int, **changes: Any) -> RandomNetwork:
        return RandomNetwork(links, AtMost(count), **changes)

    rng = np.random.default_rng(1)
    yield "6 links, 1 at a time", _env(of(6, 1))
    yield "300, 20", _env(of(300, 20))
    yield "24, 4, hidden", _env(of(24, 4, channel_known=False))
    yield "24, 4, r 0.3 to 0.9", _env(of(24, 4, correlation=(0.3, 0.9)))
    yield "24, 4, both", _env(of(24, 4, channel_known=False, correlation=(0.3, 0.9)))
    yield "14, 2, drift 0.015", _env(of(14, 2, drift=0.015))
    weighted = of(14, 3, age_weights=(0.5, 6))
    yield "14, 3, weights, quadratic", _env(weighted, age_cost="quadratic", age_penalty=0.0005)
    yield "14, 2, arrivals 0.05 to 0.4", _env(of(14, 2, arrivals=(0.05, 0.4)))
    graph = ConflictGraph.from_positions(rng.random((45, 2)), 0.3)
    yield "45 on a graph", _env(RandomNetwork(45, graph))
    if trace:
        for known in (True, False):
            on = Trace.read(str(trace)).on
            on = on[:, on.any(axis=0)]
            network = Network(
                rng.uniform(0.1, 1, on.shape[1]), Trace(on), AtMost(4), channel_known=known
            )
            yield f"the trace, 4 at a time{'' if known else ', hidden'}", _env(network)


def leads(policy: Path | None, trace: Path | None) -> Iterator[list[str]]:
    for label, env in _unseen(trace):
        agents: dict[str, Any] = {
            "LAES": LAES(env),
            "round robin": RoundRobin(env),
            "Whittle": Whittle(env),
        }
        agents |= {"Lookahead": Lookahead(env)}
        agents |= {"policy": load(policy, env) if policy else pretrained(env)}
        results = evaluate(
            env,
            agents,
            max(40, _LINK_RUNS // env.get_wrapper_attr("network").links),
            progress=False,
        )
        yield [label, *(str(results.difference(name, "LAES")) for name in list(agents)[1:])]


def main(
    policy: Annotated[Path | None, typer.Option(help="Score this, not the shipped one.")] = None,
    trace: Annotated[Path | None, typer.Option(help="Also its links that are ever ON.")] = None,
) -> None:
    print("Lead in reward over tuned LAES, on networks outside the suite")
    header = ["network", "round robin", "Whittle", "Lookahead", "policy"]
    print(text_table(header, leads(policy, trace)), flush=True)


if __name__ == "__main__":
    typer.run(main)
