import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols

import specres as sr
from tests.factorials import trial
from tests.trials import BLOCKS, block_trial

pytestmark = pytest.mark.filterwarnings("ignore::specres.SpecresWarning")
RANKS = ["none", "low", "mid", "high"]
RANKED = pd.Categorical(RANKS, RANKS, ordered=True)


def relabelled(labels):
    data = block_trial(len(labels))
    data["trt"] = np.repeat(labels, 4) if isinstance(labels, list) else labels.repeat(4)
    return ols(BLOCKS.replace("y", "np.log(y)"), data).fit()


def rows(result):
    return [label.get_text() for label in result.plot().axes[0].get_yticklabels()]


@pytest.mark.parametrize(
    "labels",
    [
        [0, 50, 100, 200],
        ["0 kg", "50 kg", "100 kg", "200 kg"],
        ["control", "N5", "N10", "N100"],
        RANKED,
    ],
)
def test_doses_are_drawn_in_their_own_order_with_their_own_letters(labels):
    fit, labels = relabelled(labels), list(labels)
    pairs = sr.PairwiseComparisons(fit)
    groups = sr.HomogeneousGroups(fit)
    for result in (pairs, pairs.back_transformed(), sr.compare_methods(fit, ["tukey"]), groups):
        assert rows(result) == list(map(str, labels))
    means, tree = groups.plot().axes
    assert [text.get_text()[0] for text in means.texts] == list(groups.groups["group"][labels])
    assert [y.get_text() for y in tree.get_yticklabels()] == list(map(str, groups.groups.index))
    assert rows(sr.variance_tests(fit, n_sim=9)) == list(map(str, labels))
    ax, wanted = pairs.back_transformed().plot().axes[0], pairs.back_transformed().loc[labels]
    assert [text.get_text() for text in ax.texts] == list(wanted["group"])
    assert list(ax.collections[1].get_offsets()[:, 0]) == list(wanted["mean"])


@pytest.mark.parametrize("labels", [["T1", "T2", "T3", "T4"], list(range(1, 21))])
def test_codes_are_drawn_by_their_means(labels):
    result = sr.PairwiseComparisons(relabelled(labels))
    assert rows(result) == list(map(str, result.groups.index))


def test_the_title_names_the_slice():
    fit, at = ols("y ~ a * b", trial("two")).fit(), {"b": "b2"}
    report = sr.analyze(fit, at=at, n_sim=9).results
    checks = [
        check(fit, at=at, n_sim=9) for check in (sr.variance_tests, sr.suggest_transformation)
    ]
    for result in (
        *checks,
        *(report[k] for k in ("means", "groups", "variances", "transformation")),
    ):
        assert "at b = b2" in result.plot().axes[0].get_title("left")
    logs = ols("np.log(y) ~ a * b", trial("two")).fit()
    doses = {level: i for i, level in enumerate(trial("two")["a"].unique())}
    means = sr.DoseResponse(logs, "a", doses=doses, at=at).back_transformed()
    assert "at b = b2" in means.plot().axes[0].get_title("left")
    assert all("b = b2" in str(check) for check in checks)
    result = sr.PairwiseComparisons(fit, at=at)
    assert result.plot().axes[0].get_title("left").startswith("Means of y by a, at b = b2\n")


def test_every_plot_has_a_title_and_no_code():
    data = block_trial().rename(columns={"y": "yield"})
    fit = ols('np.log(Q("yield")) ~ C(trt) + C(block)', data).fit()
    checks = (
        sr.variance_tests,
        sr.normality_tests,
        sr.suggest_transformation,
        sr.AbsoluteResidualANOVA,
    )
    means = (
        sr.SpecificResidueANOVA,
        sr.HomogeneousGroups,
        sr.PairwiseComparisons,
        sr.compare_methods,
    )
    for result in [*(check(fit, n_sim=9) for check in checks), *(make(fit) for make in means)]:
        ax = result.plot().axes[0]
        assert ax.get_title("left")
        assert "np." not in ax.get_title("left") + ax.get_xlabel()
