import numpy as np
import pandas as pd
import pytest

from specres import randomize
from specres.planning import resolvable


def efficiency_by_least_squares(plan):
    """A pair's variance in complete blocks, 2 / r, over the mean variance within these blocks."""
    entries, blocks = (pd.get_dummies(plan[c]).to_numpy(float) for c in ("treatment", "block"))
    adjusted = entries - blocks @ np.linalg.lstsq(blocks, entries, rcond=None)[0]
    covariance = np.linalg.pinv(adjusted.T @ adjusted, rcond=1e-10)
    i, j = np.triu_indices(len(covariance), 1)
    variances = covariance[i, i] + covariance[j, j] - 2 * covariance[i, j]
    return 2 / plan["rep"].max() / variances.mean()


@pytest.mark.parametrize(
    "entries, size, replicates, least",
    [
        (24, 4, 3, 0.73),
        (23, 4, 3, 0.71),
        (100, 10, 3, 22 / 25),  # a triple lattice: (2k + 2) / (2k + 5)
        (16, 4, 5, 4 / 5),  # a balanced lattice: k / (k + 1)
        (11, 10, 2, 0.8),
        (60, 2, 2, 3 / 61),  # a cycle, the only connected design: 3 / (v + 1)
    ],
)
def test_alpha_designs(entries, size, replicates, least):
    plan = randomize(entries, "alpha", replicates=replicates, block_size=size, rng=3)
    assert list(plan.columns) == ["plot", "rep", "block", "treatment", "y"]
    assert (pd.crosstab(plan["treatment"], plan["rep"]) == 1).all(axis=None)
    assert plan["block"].is_monotonic_increasing
    assert (plan.groupby("block")["rep"].nunique() == 1).all()
    sizes = plan["block"].value_counts()
    assert sizes.max() <= min(size, sizes.min() + 1)
    assert plan.attrs["efficiency"] == pytest.approx(efficiency_by_least_squares(plan))
    assert least - 1e-9 <= plan.attrs["efficiency"] <= plan.attrs["efficiency_bound"]


def test_bounds():
    assert resolvable.efficiency_bound(24, 3, 6) == pytest.approx(46 / 61)
    assert resolvable.efficiency_bound(100, 3, 10) == pytest.approx(22 / 25)
    # With many replicates: a balanced incomplete block design, v (k - 1) / (k (v - 1)).
    assert resolvable.efficiency_bound(15, 7, 5) == pytest.approx(15 * 2 / (3 * 14))


def test_a_disconnected_design_has_no_efficiency():
    assert resolvable.efficiency(np.array([[0, 0, 1, 1], [2, 2, 3, 3]])) == 0


def test_updates_agree_with_starting_afresh():
    rng = np.random.default_rng(0)
    design = resolvable._Design(resolvable._start(17, 3, 4, rng))
    for rep in [0, 1, 2] * 5:
        changes = design.changes(rep, np.arange(17))
        i, j = rng.choice(np.argwhere(np.isfinite(changes)))
        expected = design.loss + changes[i, j]
        design.swap(rep, i, j)
        assert design.loss == pytest.approx(expected)
        assert design.loss == pytest.approx(16 / resolvable.efficiency(design.blocks))
