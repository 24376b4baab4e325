"""Values from a user's own model."""

from numpy.typing import ArrayLike

from laes_gym.base import checks
from laes_gym.base.arrays import Floats
from laes_gym.compiled.dispatch import Block
from laes_gym.compiled.draws import MOST_LINKS
from laes_gym.compiled.kernels import stage
from laes_gym.compiled.layout import MEAN
from laes_gym.network.generators import Generate, UserGenerator, replay_feed
from laes_gym.network.values.steady import Bernoulli


@stage
def _move(table: Floats, block: Block) -> None:
    replay_feed(table, block, MEAN)


class GeneratedValues(Bernoulli, stored_as="generated_values"):
    """Bernoulli values whose means your own code draws. Their averages are estimated.

    Args:
        links: The number of links.
        generate: A generator function of a NumPy `rng`, which is seeded by the run. It yields the
            means of one slot, or of a block of slots x links, at a time.

    Example:
        >>> def swapping(rng):
        ...     while True:
        ...         yield rng.permutation([0.25, 0.75])
        >>> laes_gym.GeneratedValues(2, swapping).means.round(1).tolist()
        [0.5, 0.5]
    """

    move = staticmethod(_move)
    independent = False
    generator: UserGenerator

    def __init__(self, links: int, generate: Generate, *, _saved: ArrayLike | None = None) -> None:
        count = checks.whole("links", links, 1, MOST_LINKS)
        self.generator = UserGenerator(generate, count, flags=False)
        super().__init__(self.generator.long_run_means(_saved))

    def arguments(self) -> dict[str, object]:
        return {"links": self.links, "generate": self.generator.name, "_saved": self.means}
