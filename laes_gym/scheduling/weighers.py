"""What fills in the links' weights: a kernel written by hand, or a compiled definition."""

from collections.abc import Iterator

import numpy as np

from laes_gym.base.arrays import Floats, Keys
from laes_gym.classes.definition import Definition
from laes_gym.classes.methods import readable
from laes_gym.classes.plain import PlainLoop
from laes_gym.classes.scheduler_hooks import SchedulerHooks, reads_reward
from laes_gym.compiled import layout
from laes_gym.compiled.dispatch import Kernel, Stage
from laes_gym.compiled.draws import TUNING_SEED, run_keys
from laes_gym.compiled.layout import Access
from laes_gym.simulator.sample_run import check_class
from laes_gym.simulator.settings import Settings
from laes_gym.storage.archive import digest


class Weigher:
    """Gives the stages that fill the row WEIGHT."""

    remembers = False
    """Whether it needs the summaries of the past."""
    has_user_code = False
    is_sequential = False
    """Whether it has state, and so must see every slot of an episode in order."""
    table: Floats = np.zeros(0)

    def stages(self, settings: Settings, oracle: bool) -> Iterator[Stage]:
        raise NotImplementedError

    def after_choosing(self, settings: Settings) -> Iterator[Stage]:
        """Stages that make the links' choices once the schedule is known."""
        return iter(())

    def secret_rows(self, settings: Settings) -> list[int]:
        """The rows that an oracle needs, and that only a running env can tell it."""
        return []

    def rows(self, settings: Settings) -> int:
        """How many rows of the state it needs for itself."""
        return 0

    def start(self, keys: Keys, links: int) -> dict[str, Floats]:
        """What its first rows hold as an episode starts, by name, runs x links."""
        return {}

    def reads(self, name: str) -> bool:
        return False

    def reads_reward(self, settings: Settings) -> bool:
        return False

    def fingerprint(self) -> str:
        return digest({"table": self.table})

    def __deepcopy__(self, memo: dict[int, object]) -> "Weigher":
        return self


class KernelWeigher(Weigher):
    """For weights that depend on several links. A subclass names the kernel, so that it pickles."""

    kernel: Kernel

    def __init__(self, table: Floats) -> None:
        self.table = table

    def stages(self, settings: Settings, oracle: bool) -> Iterator[Stage]:
        yield Stage(self.kernel, self.table)


class IndexWeigher(Weigher):
    """Runs the hooks of an index scheduler's class."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.has_user_code = not definition.is_ours
        self.remembers = any(map(definition.reads, layout.SUMMARIES))
        self.is_sequential = any(map(definition.writes, definition.states))

    def reads(self, name: str) -> bool:
        return self.definition.reads(name)

    def reads_reward(self, settings: Settings) -> bool:
        return reads_reward(self.definition, settings.network.rules)

    def _hooks(self, settings: Settings, oracle: bool = False) -> SchedulerHooks:
        network = settings.network
        return SchedulerHooks(
            self.definition, network.rules, network.channel_known, oracle, settings.is_scaled
        )

    def secret_rows(self, settings: Settings) -> list[int]:
        rules = settings.network.rules
        secrets = readable(rules, [Access.UNOBSERVED])
        if rules.have("success_probability"):
            secrets["true_success_probability"] = layout.QUANTITIES["true_success_probability"]
        return [
            row
            for name, quantity in sorted(secrets.items())
            if self.reads(name)
            for row in quantity.rows
        ]

    def rows(self, settings: Settings) -> int:
        return self._hooks(settings).row_count

    def start(self, keys: Keys, links: int) -> dict[str, Floats]:
        return self.definition.start(keys, links, 0)

    def stages(self, settings: Settings, oracle: bool) -> Iterator[Stage]:
        interference = settings.network.interference
        feedback = [interference.collisions(), interference.rivals()] if settings.collisions else []
        return self._hooks(settings, oracle).stages(settings.debug, feedback)

    def check(self, settings: Settings, oracle: bool) -> None:
        """Report a user's mistakes now, and compare the class with plain Python."""
        stages = list(self.stages(settings, oracle))
        network = settings.network
        if settings.debug or not isinstance(stages[-1].python, PlainLoop):
            return
        if self.definition.hooks["weight"].draws_globally:
            return
        observed = (name for name, quantity in network.rules.quantities.items() if quantity.feature)
        rounded = list(filter(self.reads, observed)) if settings.is_scaled else []
        starts = list(self.start(run_keys(TUNING_SEED, 0), network.links).values())
        scheduler = (stages, starts, self.rows(settings), self.remembers)
        check_class(settings, self.fingerprint(), *scheduler, rounded)

    def fingerprint(self) -> str:
        definition = self.definition
        numbers = {
            name: parameter.to_plain()
            for name, parameter in (definition.parameters | definition.scalars).items()
        }
        starts = {name: float(state.start) for name, state in definition.states.items()}
        starts |= definition.plain_starts()
        sizes = {name: state.size for name, state in definition.states.items() if state.size}
        known = {"numbers": numbers, "starts": starts, "code": definition.code_digest}
        return digest(known | ({"sizes": sizes} if sizes else {}))
