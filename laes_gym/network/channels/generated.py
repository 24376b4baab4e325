"""Channels from a user's own model."""

from numpy.typing import ArrayLike

from laes_gym.base import checks
from laes_gym.base.arrays import Floats
from laes_gym.compiled.dispatch import Block
from laes_gym.compiled.draws import MOST_LINKS
from laes_gym.compiled.kernels import stage
from laes_gym.compiled.layout import ON
from laes_gym.network.channels.base import Channels
from laes_gym.network.generators import Generate, UserGenerator, replay_feed


@stage
def _draw(table: Floats, block: Block) -> None:
    replay_feed(table, block, ON)


class GeneratedChannels(Channels, stored_as="generated_channels"):
    """Channels that your own code draws. Their ON probabilities are estimated from sample runs.

    Args:
        links: The number of links.
        generate: A generator function of a NumPy `rng`, which is seeded by the run. It yields ON
            flags for one slot, or for a block of slots x links, at a time.

    Example:
        >>> def together(rng):
        ...     while True:
        ...         yield [rng.random() < 0.7] * 2
        >>> network = laes_gym.Network(channels=laes_gym.GeneratedChannels(2, together))
        >>> network.on_chances.round(1).tolist()
        [0.7, 0.7]
    """

    draw = staticmethod(_draw)
    generator: UserGenerator

    def __init__(self, links: int, generate: Generate, *, _saved: ArrayLike | None = None) -> None:
        self.links = checks.whole("links", links, 1, MOST_LINKS)
        self.generator = UserGenerator(generate, self.links, flags=True)
        self.chances = self.generator.long_run_means(_saved)

    def arguments(self) -> dict[str, object]:
        return {"links": self.links, "generate": self.generator.name, "_saved": self.chances}
