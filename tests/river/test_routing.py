import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailrace import read_case
from tailrace.river.routing import Reach, lags_of

FLOWS = st.lists(st.floats(0, 50), min_size=4, max_size=4)


def test_a_fractional_delay_splits_the_water():
    release = np.array([4.0, 0, 0, 8])
    assert Reach(lags_of(1.25), 4, 3600, None).deliver(release).arriving_m3s.tolist() == [
        6,
        5,
        1,
        0,
    ]
    water = Reach(lags_of(1.25), 4, 3600, [2]).deliver(release)
    assert (water.arriving_m3s.tolist(), water.travelling_m3) == ([2, 3.5, 1, 0], 8 * 3600)


@given(st.floats(0, 9), st.sampled_from([None, [3]]), FLOWS)
def test_a_reach_conserves_water(delay, earlier, release):
    water = Reach(lags_of(delay), 4, 3600, earlier).deliver(np.array(release))
    assert water.arriving_m3s.sum() + water.travelling_m3 / 3600 == pytest.approx(
        sum(release) + (3 * delay if earlier else 0), abs=1e-9
    )


@given(st.floats(0, 9), FLOWS, FLOWS)
def test_a_second_day_goes_on_where_the_first_ended(delay, first, second):
    both = Reach(lags_of(delay), 8, 3600, [3]).deliver(np.array(first + second))
    later = Reach(lags_of(delay), 4, 3600, [3, *first]).deliver(np.array(second))
    assert later.arriving_m3s == pytest.approx(both.arriving_m3s[4:])
    assert later.travelling_m3 == pytest.approx(both.travelling_m3)


def test_the_river_pickles_without_its_case_and_joins_its_branches():
    stored = pickle.dumps(read_case("confluence").network())
    assert b"tailrace.river.case" not in stored
    river = pickle.loads(stored)
    fork = next(name for name, above in river.above.items() if len(above) == 2)
    water = river.arriving(fork, lambda above: (np.ones(river.steps), 5.0))
    assert (water.arriving_m3s.mean(), water.travelling_m3) == pytest.approx((2, 10))
