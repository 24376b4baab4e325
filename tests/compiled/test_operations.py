"""The quicker `//`, `%` and tuple lookup, against NumPy and Python."""

import itertools
import operator

import numba
import numpy as np

from laes_gym.compiled.operations import division, item


def divided(ones, twos, of_counts=False):
    quotient, remainder = (division(it, of_counts) for it in (operator.floordiv, operator.mod))

    @numba.njit(error_model="numpy")
    def loop(found):
        for at in range(len(ones)):
            found[0, at], found[1, at] = quotient(ones[at], twos[at]), remainder(ones[at], twos[at])
        return found

    return loop(np.empty((2, len(ones))))


def test_division_is_numpys_at_the_edges_and_beside_whole_quotients():
    edges = [0.0, 5e-324, 1e-300, 0.1, 1, 3, 2.0**52 + 1, 1e300, np.inf, np.nan]
    pairs = np.array(list(itertools.product([*edges, *(-it for it in edges)], repeat=2))).T
    random = np.random.default_rng(0)
    twos = random.normal(size=100_000) * 10.0 ** random.integers(-8, 8, 100_000)
    times = np.round(random.normal(size=100_000) * 10.0 ** random.integers(0, 40, 100_000))
    ones = twos * times
    ones += np.spacing(ones) * random.integers(-1, 2, 100_000)
    ones, twos = np.concatenate([pairs, [ones, twos]], axis=1)
    with np.errstate(all="ignore"):
        wanted = np.array(np.divmod(ones, twos))
    found = divided(ones, twos)
    np.testing.assert_array_equal(found, wanted)


def test_counts_are_divided_as_whole_numbers_are():
    random = np.random.default_rng(0)
    twos = (2 ** random.uniform(0, 40, 10_000)).astype(int)
    ones = random.integers(1, 2**40 // twos + 1) * twos + random.integers(-1, 2, 10_000)
    for of_counts in (False, True):
        found = divided(ones.astype(float), twos.astype(float), of_counts)
        np.testing.assert_array_equal(found, np.divmod(ones, twos))


def test_every_item_of_a_tuple_is_found_from_either_end():
    look_up = numba.njit(lambda table, place: item(table, place))
    for table in [(0.5,), (0.3, 0.6, 0.95), tuple(range(10, 18)), tuple(range(10, 19))]:
        places = range(-len(table), len(table))
        assert [look_up(table, it) for it in places] == [table[it] for it in places]
