import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from specres._errors import SpecresError
from specres.numerics.comparisons.letters import letter_membership, letter_names, spell


def check(differ):
    membership = letter_membership(differ)
    assert membership.dtype == bool
    shared = membership.astype(float) @ membership.T
    assert_array_equal(shared > 0, ~differ)
    for letter in membership.T:
        assert shared[np.ix_(letter, letter)].min() == 1, "redundant"
        assert differ[letter].any(axis=0)[~letter].all(), "not maximal"
    columns = membership.T.tolist()
    assert columns == sorted(columns, reverse=True)
    return membership


def symmetric(upper):
    upper = np.triu(upper, 1)
    return upper | upper.T


def test_every_graph_on_five_levels():
    for flags in itertools.product([False, True], repeat=10):
        differ = np.zeros((5, 5), dtype=bool)
        differ[np.triu_indices(5, 1)] = flags
        check(symmetric(differ))


@pytest.mark.parametrize("size", [1, 2, 9, 63, 64, 65, 130])
@pytest.mark.parametrize("density", [0, 0.05, 0.5, 0.95, 1])
def test_random_graphs(size, density):
    check(symmetric(np.random.default_rng(size).random((size, size)) < density))


@pytest.mark.parametrize("share", [0, 0.05, 1])
def test_means_with_unequal_errors(share):
    rng = np.random.default_rng(5)
    means = np.sort(rng.normal(size=300))[::-1] * 6
    variances = np.where(rng.random(300) < share, rng.chisquare(3, 300), 1)
    check(np.abs(means[:, None] - means) > 3 * np.sqrt(variances[:, None] + variances))


@pytest.mark.parametrize(
    "published",
    ["a a ab abc abc abc bc c", "a a ab ab b b bc c", "a a ab ab ab ab ab b"],
    ids=["tukey", "duncan", "scheffe"],
)
def test_classical_letters_are_recovered(published):
    letters = published.split()
    differ = np.array([[set(a).isdisjoint(b) for b in letters] for a in letters])
    assert spell(check(differ)) == letters


def test_an_imprecise_level_skips_a_neighbour():
    differ = symmetric(np.array([[0, 1, 0], [0, 0, 0], [0, 0, 0]], dtype=bool))
    assert spell(check(differ)) == ["a", "b", "ab"]


def test_a_maximal_clique_that_adds_nothing_gets_no_letter():
    # Three triangles around a fourth, whose sides they already cover.
    letters = ["ab", "ac", "bc", "a", "b", "c"]
    differ = np.array([[set(a).isdisjoint(b) for b in letters] for a in letters])
    assert spell(check(differ)) == letters


def test_names():
    names = letter_names(600)
    assert [names[i] for i in (0, 25, 26, 51, 52, 103, 104, 520)] == [
        *["a", "z", "A", "Z"],
        *["a1", "Z1", "a2", "a10"],
    ]
    assert len(set(names)) == 600


def test_letters_are_spaced_only_past_52():
    assert spell(np.ones((1, 52), dtype=bool))[0].endswith("XYZ")
    assert spell(np.ones((1, 53), dtype=bool))[0].endswith("Y Z a1")


@pytest.mark.parametrize("differ", [np.tri(3), np.zeros((2, 3)), np.zeros(3)])
def test_a_matrix_that_is_not_symmetric_is_refused(differ):
    with pytest.raises(SpecresError, match="symmetric"):
        letter_membership(differ)
