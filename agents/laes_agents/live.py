"""A scheduler for a testbed or a simulator of one's own: no env, and no true means."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from laes_agents import specs
from laes_agents.learned.link_policy import LinkPolicy
from laes_gym import LaesError, RandomNetwork
from laes_gym.base import checks
from laes_gym.base.arrays import Bools, Floats
from laes_gym.compiled.draws import run_keys
from laes_gym.compiled.layout import CHANNEL, KNOWN_FIELDS
from laes_gym.envs.observations import named
from laes_gym.network.interference.base import Interference, LinkIndex
from laes_gym.network.network import aligned
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.simulator.knowledge import observe, probe, receive
from laes_gym.simulator.settings import Settings
from laes_gym.storage import archive

_KIND, _FORMAT = "live scheduler state", 1
_STORABLE: dict[str, Any] = {
    build.__name__: build
    for build in (*specs.AGENTS.values(), LinkPolicy)
    if isinstance(build, type)
}

AgentLike = str | Scheduler | Callable[[Any], Scheduler]


class LiveScheduler:
    """In each slot, call `schedule` and then `report`.

    Args:
        agent: As for `--agent`, such as "whittle" or "laes:eta=30"; or an agent, or a function
            that builds one from an env. With no true means, eta=auto is tuned on random networks.
        links: Their number, or their names.
        interference: Default: `AtMost(1)`.
        channel_known: False if channels cannot be probed.
        seed: With an env's draws it chooses as the agent does in run 0 of `evaluate(seed=seed)`.
    """

    def __init__(
        self,
        agent: AgentLike,
        links: int | Iterable[str],
        interference: Interference | None = None,
        *,
        age_penalty: float = 0.01,
        channel_known: bool = True,
        seed: int = 0,
    ) -> None:
        self._index = LinkIndex(links)
        network = RandomNetwork(self._index.count, interference, channel_known=channel_known)
        if self._index.names:
            ordered = aligned("interference", network.interference, self._index.names)
            network = RandomNetwork(self._index.count, ordered, channel_known=channel_known)
        elif network.interference.names:
            self._index = LinkIndex(network.names)
        self._settings = Settings(network, age_penalty=age_penalty, action="priority")
        self._agent = self._checked(agent)
        self._seed = checks.whole("seed", seed, 0)
        self._known = np.zeros((KNOWN_FIELDS, network.links))
        self._known[CHANNEL] = 1
        self._slot = 0
        self._pending: Bools | None = None

    def _checked(self, agent: Any) -> Scheduler:
        if isinstance(agent, str):
            agent = specs.make(agent, self._settings)
        elif callable(agent):
            agent = agent(self._settings)
        if not isinstance(agent, Scheduler) or agent.oracle:
            raise LaesError(
                "A live scheduler takes a learning agent of laes_agents or a per-link policy; "
                f"an oracle or another model will not do. Got {agent!r}."
            )
        own = agent.settings
        try:
            agent.check_fits(self._settings.changed(action=own.action, observation=own.observation))
        except LaesError as error:
            raise LaesError(f"The agent does not fit these links: {error}") from None
        return agent

    @property
    def observation(self) -> dict[str, Any]:
        """What it knows, as the env's dict observation. `slot` counts the reports so far."""
        return {key: part[0] for key, part in named(self._known[None], self._slot).items()}

    def schedule(self, channels: ArrayLike | None = None) -> Bools:
        """The links to serve now, given which are ON. Give nothing if channels are hidden."""
        if self._pending is not None:
            raise LaesError(
                "Call report() for the last schedule first; report({}) if nothing came."
            )
        if self._settings.network.channel_known == (channels is None):
            raise LaesError("Give the channel states, unless channel_known=False: then give none.")
        known = self._known.copy()
        if channels is not None:
            on = checks.number_array("channels", channels)
            if len(on) != self._index.count:
                raise LaesError(f"There are {len(on)} channels for {self._index.count} links.")
            checks.every("channels", on, (on == 0) | (on == 1), "0 or 1")
            for link, state in enumerate(on.tolist()):
                probe(known, link, state)
        keys = run_keys(self._seed, 0)
        chosen: Bools = self._agent.schedule(known[None], keys, self._slot)[0]
        self._known, self._pending = known, chosen.copy()
        return chosen

    def report(self, arrived: Mapping[Any, float]) -> None:
        """End the slot, with the value in [0, 1] of each packet that arrived, by link or name."""
        if self._pending is None:
            raise LaesError("Call schedule() before report().")
        if not isinstance(arrived, Mapping):
            raise LaesError("Report a dict of links and values, such as {2: 0.8}, or {} for none.")
        delivered, values = np.zeros(self._index.count), np.zeros(self._index.count)
        for name, value in arrived.items():
            link = self._index(name)
            if not self._pending[link]:
                raise LaesError(f"Link {name!r} was not scheduled; report only links that were.")
            values[link] = checks.unit_array(f"The value of link {name!r} ", [value])[0]
            delivered[link] = 1
        for link, tried in enumerate(self._pending.tolist()):
            receive(self._known, link, delivered[link], values[link])
            if not self._settings.network.channel_known:
                observe(self._known, link, float(tried), delivered[link])
        self._slot, self._pending = self._slot + 1, None

    def save(self, path: archive.PathLike) -> None:
        """Write the whole state atomically, at any point of a slot. It replaces an earlier one."""
        if archive.kind_of(path) not in (None, _KIND):
            raise LaesError(f"{path} holds something else than a {_KIND}. Choose another path.")
        kind = type(self._agent)
        stored = _STORABLE.get(kind.__name__) is kind
        document = {
            "settings": self._settings.document(),
            "links": self._index.names or self._index.count,
            "agent": [kind.__name__, self._agent.arguments()] if stored else None,
            "age_penalty": self._agent.settings.age_penalty,
            "seed": self._seed,
            "slot": self._slot,
            "known": self._known,
            "pending": self._pending,
        }
        archive.write(path, _KIND, _FORMAT, document)

    @classmethod
    def load(cls, path: archive.PathLike, agent: AgentLike | None = None) -> "LiveScheduler":
        """Go on from a saved state. An `IndexAgent` is code and is not saved: pass it again."""
        with archive.reading(path, _KIND, _FORMAT) as stored:
            settings = Settings.from_document(stored["settings"])
            if agent is None:
                if stored["agent"] is None:
                    raise LaesError(
                        f"{path} was saved with an agent of your own; pass it as `agent`."
                    )
                kind, arguments = stored["agent"]
                agent = _STORABLE[kind](
                    settings.changed(age_penalty=stored["age_penalty"]), **arguments
                )
            live = cls(
                agent,
                stored["links"],
                settings.network.interference,
                age_penalty=settings.age_penalty,
                channel_known=settings.network.channel_known,
                seed=stored["seed"],
            )
            known: Floats = np.array(stored["known"], float).reshape(live._known.shape)
            live._known, live._slot = known, checks.whole("slot", stored["slot"], 0)
            if stored["pending"] is not None:
                live._pending = np.array(stored["pending"], bool).reshape(live._index.count)
            return live
