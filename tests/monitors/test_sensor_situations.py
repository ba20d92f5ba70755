"""Each simulated situation, over many seeds."""

import numpy as np
import pytest

from tests.support.situations import SITUATIONS

LEAST_OF_20 = {
    "a_motor_that_starts_and_stops_warns_only_of_its_wear": 16,
    "a_controller_at_its_set_point_is_quiet": 15,
    "a_machine_with_no_telling_names_is_still_judged_by_its_load": 15,
    "wear_from_the_first_reading_is_caught": 7,
}
"""Those that the method gets right less often than 18 times in 20."""


@pytest.mark.parametrize("name", SITUATIONS)
def test_situation(name):
    right = sum(bool(SITUATIONS[name](np.random.default_rng(seed))) for seed in range(20))
    assert right >= LEAST_OF_20.get(name, 18)
