"""A scheduler for a testbed or a simulator of one's own: no env, and no true means."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from laes_agents import specs
from laes_agents.learned.policy.link_policy import LinkPolicy
from laes_gym import LaesError, RandomNetwork
from laes_gym.base import checks
from laes_gym.base.arrays import Bools, Floats
from laes_gym.envs.layers import single_env
from laes_gym.envs.observations import Observations
from laes_gym.network.interference.base import Interference, LinkIndex
from laes_gym.network.named import network_from
from laes_gym.network.network import aligned, for_each_link
from laes_gym.scheduling.live_state import LiveState
from laes_gym.scheduling.scheduler import Scheduler
from laes_gym.simulator.age_cost import AgeCostLike
from laes_gym.simulator.settings import Settings
from laes_gym.storage import archive

_KIND = "live scheduler state"
_FORMAT = 3
_STORABLE: dict[str, Any] = {
    build.__name__: build
    for build in (*specs.AGENTS.values(), LinkPolicy)
    if isinstance(build, type)
}

_MODES = ("action", "observation", "memory")

AgentLike = str | Scheduler | Callable[[Any], Scheduler]


def _range_of(numbers: Floats | None) -> tuple[float, float] | None:
    return None if numbers is None else (numbers.min(), numbers.max())


def _agents_settings(stored: Mapping[str, Any], settings: Settings) -> Settings:
    """Those that the saved agent was built for. Formats 1 and 2 hold only its penalty."""
    if "built_for" not in stored:
        return settings.changed(age_penalty=stored["age_penalty"])
    network = network_from(settings.network.to_dict() | {"values": stored["built_with_values"]})
    built_for = settings.changed(network=network, **stored["built_for"])
    # A cost function is the live scheduler's own, whose code may have been passed again.
    if built_for.age_cost.kind == "function":
        return built_for.changed(age_cost=settings.age_cost)
    return built_for


class LiveScheduler:
    """A scheduler for a testbed or another simulator. In each slot, call `schedule` and `report`.

    Args:
        agent: As for `--agent`, such as "lookahead" or "laes:eta=30"; or an agent, or a function
            that builds one from an env. With no true means, eta=auto is tuned on random networks.
        links: Their number, or their names.
        interference: Default: `AtMost(1)`.
        channel_known: False if channels cannot be probed.
        age_penalty: As for the env.
        age_weights: A weight for each link, as for `Network`.
        age_cost: As for the env.
        arrivals: True if packets arrive at random; or each link's probability, if that is known.
        values: False if packets have no value.
        min_delivery: As for `Network`.
        initial_ages: As for `Network`.
        seed: With an env's draws it chooses as the agent does in run 0 of `evaluate(seed=seed)`.

    Example:
        >>> live = laes_agents.LiveScheduler("laes:eta=30", ["door", "roof"])
        >>> live.schedule(channels=[0, 1]).tolist()
        [False, True]
        >>> live.report({"roof": 0.8})
    """

    def __init__(
        self,
        agent: AgentLike,
        links: int | Iterable[str],
        interference: Interference | None = None,
        *,
        age_penalty: float | None = None,
        channel_known: bool = True,
        age_weights: ArrayLike | None = None,
        age_cost: AgeCostLike = "linear",
        arrivals: bool | ArrayLike | None = None,
        values: bool = True,
        min_delivery: ArrayLike | None = None,
        initial_ages: ArrayLike | None = None,
        seed: int = 0,
    ) -> None:
        self._index = LinkIndex(links)
        count = self._index.count
        self._weights = None
        if age_weights is not None:
            weights = checks.positive_array("age_weights", age_weights)
            self._weights = for_each_link("age_weights", weights, count)
        chances = np.array([0.1, 1.0]) if arrivals is True else None
        if not isinstance(arrivals, bool | None):
            chances = checks.unit_array("arrivals", arrivals)
        interference = RandomNetwork(count, interference).interference
        if self._index.names:
            interference = aligned("interference", interference, self._index.names)
        elif interference.names:
            self._index = LinkIndex(interference.names)
        network = RandomNetwork(
            count,
            interference,
            channel_known=channel_known,
            age_weights=_range_of(self._weights),
            arrivals=_range_of(chances),
            values=values,
            min_delivery=min_delivery,
            initial_ages=initial_ages,
        )
        self._settings = Settings(
            network, age_penalty=age_penalty, action="weight", age_cost=age_cost
        )
        self._agent = self._checked(agent)
        self._seed = checks.whole("seed", seed, 0)
        self._state = LiveState(self._settings, self._agent, self._weights, self._seed)

    def _checked(self, agent: object) -> Scheduler:
        build = specs.builder(agent) if isinstance(agent, str) else agent
        if callable(build):
            agent = build(single_env(self._settings))
        if not isinstance(agent, Scheduler) or agent.oracle:
            raise LaesError(
                "A live scheduler takes a learning agent of laes_agents or a per-link policy; "
                f"an oracle or another model will not do. Got {agent!r}."
            )
        if agent.settings.network.mechanisms:
            raise LaesError(
                "A live scheduler cannot run mechanisms. Build the agent on a network without "
                "them, and report a link that cannot send as OFF."
            )
        modes = {key: getattr(agent.settings, key) for key in _MODES}
        try:
            agent.check_fits(self._settings.changed(**modes))
        except LaesError as error:
            raise LaesError(f"The agent does not fit these links: {error}") from None
        return agent

    @property
    def observation(self) -> dict[str, Any]:
        """What it knows, as the env's dict observation. `slot` counts the reports so far."""
        seen = Observations(self._settings).for_schedulers(self._state.known, self._state.slot)
        return {key: part[0] for key, part in seen.items()}

    def _flags(self, name: str, numbers: ArrayLike | None) -> Floats | None:
        if numbers is None:
            return None
        flags = checks.number_array(name, numbers)
        if len(flags) != self._index.count:
            raise LaesError(f"There are {len(flags)} {name} for {self._index.count} links.")
        checks.every(name, flags, (flags == 0) | (flags == 1), "0 or 1")
        return flags.copy()

    def schedule(
        self, channels: ArrayLike | None = None, arrivals: ArrayLike | None = None
    ) -> Bools:
        """The links to serve now.

        Args:
            channels: Which links are ON. Leave it out if channels are hidden.
            arrivals: Which links have just got a new packet, if packets arrive at random.

        Returns:
            For each link, whether it is to send.
        """
        network = self._settings.network
        if self._state.pending is not None:
            raise LaesError(
                "Call report() for the last schedule first; report({}) if nothing came."
            )
        if network.channel_known == (channels is None):
            raise LaesError("Give the channel states, unless channel_known=False: then give none.")
        if (network.arrivals is None) != (arrivals is None):
            raise LaesError("Give `arrivals` in each slot if, and only if, it was built with them.")
        return self._state.begin(
            self._flags("channels", channels), self._flags("arrivals", arrivals)
        )

    def report(self, arrived: Mapping[Any, float]) -> None:
        """End the slot, with the value in [0, 1] of each packet that arrived, by link or name."""
        if self._state.pending is None:
            raise LaesError("Call schedule() before report().")
        if not isinstance(arrived, Mapping):
            raise LaesError("Report a dict of links and values, such as {2: 0.8}, or {} for none.")
        delivered = np.zeros(self._index.count)
        values = np.zeros(self._index.count)
        for name, value in arrived.items():
            link = self._index(name)
            if not self._state.pending[link]:
                raise LaesError(f"Link {name!r} was not scheduled; report only links that were.")
            values[link] = checks.unit_array(f"The value of link {name!r} ", [value])[0]
            delivered[link] = 1
        self._state.end(delivered, values)

    def save(self, path: archive.PathLike) -> None:
        """Write the whole state atomically, at any point of a slot. It replaces an earlier one."""
        if archive.kind_of(path) not in (None, _KIND):
            raise LaesError(f"{path} holds something else than a {_KIND}. Choose another path.")
        kind = type(self._agent)
        built_for = self._agent.settings.to_dict()
        stored = _STORABLE.get(kind.__name__) is kind
        document = {
            "settings": self._settings.to_dict(),
            "links": self._index.names or self._index.count,
            "numbered": self._index.numbered,
            "age_weights": self._weights,
            "agent": [kind.__name__, self._agent.arguments()] if stored else None,
            "built_for": {key: built_for[key] for key in ("age_penalty", "age_cost", *_MODES)},
            "built_with_values": self._agent.settings.network.has_values,
            "seed": self._seed,
            **self._state.to_dict(),
        }
        archive.write(path, _KIND, _FORMAT, document)

    @classmethod
    def load(
        cls,
        path: archive.PathLike,
        agent: AgentLike | None = None,
        *,
        age_cost: AgeCostLike | None = None,
    ) -> "LiveScheduler":
        """Go on from a saved state.

        Args:
            path: The file that `save` wrote, in this or any earlier release.
            agent: A scheduler of your own must be passed again, since code is not saved.
            age_cost: A cost function must be passed again if ages may pass 4,096. Up to there its
                costs are saved.

        Returns:
            The scheduler, at the point at which it was saved.
        """
        with archive.reading(path, _KIND, _FORMAT) as stored:
            settings = Settings.from_dict(stored["settings"])
            if settings.network.mechanisms:
                raise ValueError("A live scheduler has no mechanisms, so the file is damaged.")
            settings = settings.changed(age_cost=age_cost or settings.age_cost)
            if agent is None and stored["agent"] is None:
                raise LaesError(f"{path} was saved with an agent of your own; pass it as `agent`.")
            if agent is None:
                kind, arguments = stored["agent"]
                agent = _STORABLE[kind](_agents_settings(stored, settings), **arguments)
            live = cls(
                agent,
                stored["links"],
                settings.network.interference,
                age_penalty=settings.age_penalty,
                channel_known=settings.network.channel_known,
                age_weights=stored.get("age_weights"),
                age_cost=settings.age_cost,
                arrivals=settings.network.arrivals,
                values=settings.network.has_values,
                min_delivery=settings.network.min_delivery,
                initial_ages=settings.network.initial_ages,
                seed=stored["seed"],
            )
            # Format 1 does not say whether its labels were given as numbers.
            live._index.numbered = stored.get("numbered", False)
            live._state.restore(stored)
            return live
