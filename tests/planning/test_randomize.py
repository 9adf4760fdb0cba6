from collections import Counter

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy.stats import chisquare
from statsmodels.formula.api import ols

from specres import SpecresError, randomize, read_trial
from specres.planning.layouts import latin_square


def test_complete_blocks():
    plan = randomize(list("ABC"), replicates=4, response="yield")
    assert list(plan.columns) == ["plot", "block", "treatment", "yield"]
    assert list(plan["plot"]) == list(range(1, 13))
    assert list(plan["block"]) == sorted([1, 2, 3, 4] * 3)
    assert all(sorted(block) == list("ABC") for _, block in plan.groupby("block")["treatment"])
    assert plan["yield"].dtype == float and plan["yield"].isna().all()


def test_unequal_replication():
    plan = randomize(["A", "B"], "crd", replicates={"B": 2, "A": 5})
    assert list(plan.columns) == ["plot", "treatment", "y"]
    assert Counter(plan["treatment"]) == {"A": 5, "B": 2}


def test_latin_square():
    plan = randomize(6, "latin")
    assert list(plan.columns) == ["plot", "row", "col", "treatment", "y"]
    square = plan.pivot(index="row", columns="col", values="treatment").to_numpy()
    assert all(sorted(line) == [1, 2, 3, 4, 5, 6] for line in [*square, *square.T])


@pytest.mark.parametrize("labels", [[0, 50], [0, 2.5], ["control", 50], [("a", 1), ("a", 2)]])
def test_labels_keep_their_types(labels):
    found = randomize(labels, replicates=1)["treatment"].tolist()
    assert {(type(label), label) for label in found} == {(type(label), label) for label in labels}


def test_seeds():
    assert_frame_equal(randomize(9, replicates=3), randomize(9, replicates=3))
    assert not randomize(9, replicates=3, rng=1).equals(randomize(9, replicates=3, rng=2))


@pytest.mark.parametrize(
    "design, replicates, arrangements",
    [("crd", {1: 2, 2: 1, 3: 1}, 12), ("rcbd", 2, 36), ("latin", None, 12)],
)
def test_every_arrangement_is_equally_likely(design, replicates, arrangements):
    rng = np.random.default_rng(1)
    seen = Counter(
        tuple(randomize(3, design, replicates=replicates, rng=rng)["treatment"]) for _ in range(600)
    )
    assert len(seen) == arrangements
    assert chisquare(list(seen.values())).pvalue > 0.01


def test_latin_squares_of_order_four_cover_the_cyclic_class_evenly():
    rng = np.random.default_rng(1)
    seen = Counter(tuple(latin_square(4, rng)["treatment"]) for _ in range(8000))
    assert len(seen) == 432
    assert chisquare(list(seen.values())).pvalue > 0.01


def test_plan_is_saved_filled_in_and_fitted(tmp_path):
    plan, path = randomize(["NA", "K", "None"], replicates=3), tmp_path / "plan.csv"
    plan.to_csv(path, index=False)
    assert_frame_equal(read_trial(path), plan)
    plan["y"] = plan["treatment"].map({"K": 1, "NA": 3.5, "None": 0}) + plan["block"]
    plan.to_csv(path, index=False)
    fit = ols("y ~ C(treatment) + C(block)", read_trial(path)).fit()
    assert fit.params["C(treatment)[T.NA]"] == pytest.approx(2.5)


@pytest.mark.parametrize(
    "treatments, options, message",
    [
        (1, {}, "at least 2"),
        (2.5, {}, "whole number"),
        (["A"], {}, "at least two"),
        ("ABC", {}, "list of labels"),
        ({"A", "B"}, {}, "not a set"),
        (["A", "A"], {}, "repeats 'A'"),
        ([1, "1"], {}, "repeats '1'"),
        (["A", None], {}, "cannot label"),
        (["A", np.nan], {}, "cannot label"),
        (3, {"design": "rbcd"}, "Did you mean 'rcbd'"),
        (3, {"replicates": None}, "number of blocks"),
        (3, {"replicates": 0}, "at least 1"),
        (2, {"replicates": {1: 2, 2: 3}}, "design='crd'"),
        (2, {"design": "crd", "replicates": {1: 2}}, "lacks 2"),
        (2, {"design": "crd", "replicates": {1: 2, 3: 2}}, "3, which is not a treatment"),
        (3, {"design": "latin"}, "has 3 replicates"),
        (3, {"response": "block"}, "response="),
        (3, {"rng": -1}, "rng="),
        (3, {"replicates": 10**9}, "over the limit"),
    ],
)
def test_bad_input(treatments, options, message):
    with pytest.raises(SpecresError, match=message):
        randomize(treatments, **{"replicates": 2, **options})


@pytest.mark.parametrize(
    "design, replicates, order",
    [
        ("crd", 3, "bcdaabccabdd"),
        ("crd", {"a": 1, "b": 2, "c": 3, "d": 4}, "dadbcdbccd"),
        ("rcbd", 3, "acbddbcaadbc"),
        ("latin", None, "cdbadcababcdbadc"),
    ],
)
def test_a_seed_gives_the_plan_of_the_first_release(design, replicates, order):
    plan = randomize(list("abcd"), design, replicates=replicates, rng=7)
    assert "".join(plan["treatment"]) == order


def test_a_drawn_seed_is_recorded():
    plan = randomize(9, replicates=3, rng=None)
    assert_frame_equal(randomize(9, replicates=3, rng=plan.attrs["seed"]), plan)
    assert randomize(9, replicates=3, rng=None).attrs["seed"] != plan.attrs["seed"]
    assert randomize(9, replicates=3, rng=np.random.default_rng(1)).attrs["seed"] is None
