"""What every model of values gives."""

from typing import ClassVar

from laes_gym.base.arrays import Floats
from laes_gym.compiled.dispatch import Kernel
from laes_gym.network.part import Part


class Values(Part):
    """`draw` fills the VALUE field; a link that is not scheduled may get 0.

    Where means change, `move` brings the MEAN field to the given slot.
    """

    draw: ClassVar[Kernel | None] = None
    move: ClassVar[Kernel | None] = None
    independent: ClassVar[bool] = True
    means: Floats
