"""What every model of channels gives."""

from typing import ClassVar

import numpy as np

from laes_gym.base.arrays import Floats
from laes_gym.compiled.dispatch import Kernel
from laes_gym.network.part import Part


class Channels(Part):
    """`draw` moves the ON field to the given slot. `chances` are the long-run shares of ON."""

    draw: ClassVar[Kernel]
    independent: ClassVar[bool] = False
    chances: Floats

    def correlations(self) -> Floats:
        """Each link's burstiness: P(ON after ON) - P(ON after OFF). NaN where it is not known."""
        return np.full(len(self.chances), 0.0 if self.independent else np.nan)
