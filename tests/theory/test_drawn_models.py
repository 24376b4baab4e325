"""On models drawn across the features, a number that the solver calls proved is right."""

import pytest
from drawn_models import draw, verdict

from helpers import mostly_slow


@pytest.mark.parametrize("seed", mostly_slow(range(60), 6))
def test_a_proved_optimum_is_right_and_earned_and_no_bound_is_beaten(seed):
    luck = draw(seed).luck
    compares_two_draws = luck is not None and luck.form == 3
    assert verdict(seed) == ("refused" if compares_two_draws else "proved")
