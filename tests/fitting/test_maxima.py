"""Tiny trials whose restricted likelihood has several maxima."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize

import specres as sr
from specres.numerics.linear import reml
from tests.trials import plots


def dense_deviance(data):
    """Of y ~ C(a) + (1 | r) with a variance for each level of a, from the error contrasts."""
    levels, blocks = (pd.get_dummies(data[name]).to_numpy(float) for name in "ar")
    contrasts = linalg.null_space(levels.T)
    parts = contrasts.T @ np.array([blocks @ blocks.T, *map(np.diag, levels.T)]) @ contrasts
    z = contrasts.T @ data["y"].to_numpy()

    def deviance(variances):
        covariance = np.tensordot(variances, parts, 1)
        return np.linalg.slogdet(covariance)[1] + z @ np.linalg.solve(covariance, z)

    return deviance


@pytest.mark.filterwarnings("ignore::specres.SpecresWarning")
@pytest.mark.parametrize("seed", [10, 32, 52])
def test_the_highest_maximum_is_found(seed, monkeypatch):
    data = plots(seed, {"r": 1}, a=4, r=4).sample(frac=0.85, random_state=seed)
    deviance = dense_deviance(data)

    def reached():
        fit = sr.fit_trial("y ~ C(a) + (1 | r)", data, variance_by="a")
        return deviance(fit.variance_components["variance"].to_numpy())

    found = reached()
    monkeypatch.setattr(reml, "_FEW_PLOTS", 0)
    assert reached() > found + 0.2, "one start should end on a lower maximum here"
    best = min(
        optimize.minimize(lambda logs: deviance(np.exp(logs)), start, bounds=[(-14, 6)] * 5).fun
        for start in np.random.default_rng(0).normal(-1, 2, (10, 5))
    )
    assert found == pytest.approx(best, abs=0.02)
