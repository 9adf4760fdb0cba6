import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from patsy import Poly
from statsmodels.formula.api import ols

import specres as sr
from tests.trials import BLOCKS, block_trial, has_note

TEXT = {"0 kg": 0, "50 kg": 50, "100 kg": 100, "150 kg": 150}


def trial(labels):
    return block_trial(len(labels)).assign(trt=np.repeat(list(labels), 4))


def check_advice(caught, data, doses):
    """The advised call gives the slope of a regression on the doses."""
    call = re.search(r"contrasts=(sr\..*\))\.$", str(caught[0].message))[1]
    result = sr.SpecificResidueANOVA(ols(BLOCKS, data).fit(), eval(call))
    slope = np.polyfit(data["trt"].map(doses), data["y"], 1)[0]
    assert_allclose(result.summary_frame().loc["linear", "estimate"], slope)


@pytest.mark.parametrize(
    ("doses", "fault"),
    [
        (TEXT, "order"),
        ({"N0": 0, "N10": 10, "N20": 20, "N80": 80}, "spacing"),
        ({25: 25, 50: 50, 100: 100, 200: 200}, "spacing"),
        ({"control": 0, "1 t": 1, "2 t": 2, "3 t": 3}, "order"),
    ],
)
def test_poly_warns_and_its_advice_runs(doses, fault, engine):
    data = trial(doses)
    coded = "Poly" if engine == "patsy" else "contr.poly"
    plain = ols(BLOCKS, data).fit()
    calls = [
        (plain, Poly),
        (plain, Poly().code_without_intercept(list(doses))),
        (ols(f"y ~ C(trt, {coded}) + C(block)", data).fit(), None),
    ]
    if engine == "formulaic":
        from formulaic.transforms.contrasts import PolyContrasts

        calls.append((plain, PolyContrasts()))
    for call in calls:
        with pytest.warns(sr.SpecresWarning, match=f"not the {fault}") as caught:
            assert has_note(sr.SpecificResidueANOVA(*call), fault)
        check_advice(caught, data, doses)


def test_scores_typed_in_the_wrong_order():
    data = trial(TEXT)
    with pytest.warns(sr.SpecresWarning, match="not the order") as caught:
        sr.Contrasts.polynomial(dict(zip(sorted(TEXT), [0, 50, 100, 150], strict=True)))
    check_advice(caught, data, TEXT)
    with pytest.warns(sr.SpecresWarning, match="not the spacing"):
        sr.Contrasts.polynomial({"0 kg": 1, "50 kg": 2, "150 kg": 3})


@pytest.mark.parametrize("labels", [["500 g", "1 kg", "2 kg"], ["T1", "T2", "T10"]])
def test_unclear_labels_do_not_vouch_for_poly(labels):
    with pytest.warns(sr.SpecresWarning, match="do not confirm"):
        sr.SpecificResidueANOVA(ols(BLOCKS, trial(labels)).fit(), Poly)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("labels", "coding"),
    [
        (TEXT, Poly([0, 100, 150, 50])),
        (["10 kg", "20 kg", "30 kg"], Poly),
        (["T1", "T2", "T3"], Poly),
        ([1, 2, 3], Poly([0, 40, 160])),
        ([1, 2, 8], Poly(np.log([1, 2, 8]))),
    ],
)
def test_scores_that_agree_or_are_meant_pass(labels, coding):
    result = sr.SpecificResidueANOVA(ols(BLOCKS, trial(labels)).fit(), coding)
    assert not has_note(result, "takes the levels")


def test_polynomial_reads_labels():
    assert_allclose(
        sr.Contrasts.polynomial(list(TEXT)).weights, sr.Contrasts.polynomial(TEXT).weights
    )
    with pytest.raises(sr.SpecresError, match="codes"):
        sr.Contrasts.polynomial(["T1", "T2", "T3"])
