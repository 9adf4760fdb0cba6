import re

import openpyxl
import pandas as pd
import pytest
from patsy import Helmert
from statsmodels.formula.api import ols

import specres as sr
from tests.trials import BLOCKS, SPLIT_PLOT, block_fit, block_trial, r_cases, r_roles, r_trial

pytestmark = pytest.mark.filterwarnings("ignore::specres.SpecresWarning")
PLANNED = {
    "Huinkul vs B72": {"Huinkul": 1, "B72-53 A": -1},
    "B1 vs B116": {"B1-52": 1, "B116-51": -1},
}


def words(report):
    return " ".join(str(report).split())


@pytest.fixture(scope="module")
def report(potato):
    return sr.analyze(potato, PLANNED)


def test_sections_equal_the_results_on_their_own(report, potato):
    alone = {
        "normality": sr.normality_tests(potato),
        "variances": sr.variance_tests(potato),
        "transformation": sr.suggest_transformation(potato),
        "contrasts": sr.SpecificResidueANOVA(potato, PLANNED),
        "means": sr.compare_methods(potato, ["orthogonal", "min-within", "tukey"]),
        "groups": sr.HomogeneousGroups(potato),
        "discrepant": sr.AbsoluteResidualANOVA(potato),
    }
    for name, result in alone.items():
        pd.testing.assert_frame_equal(report.results[name].summary(), result.summary())


def test_marks_the_changed_conclusion_alone(report):
    marked = [line for line in str(report).splitlines() if "CHANGED" in line]
    assert [line.split("  ")[0] for line in marked] == ["Huinkul vs B72"]
    assert "changes the conclusion for Huinkul vs B72." in words(report)
    assert "unusually large for block 2" in words(report)


def test_counts_plots():
    data = block_trial()
    data.loc[[0, 5], "y"] = None
    assert "18 used, 2 missing; 3 to 4 per level" in words(sr.analyze(ols(BLOCKS, data).fit()))


@pytest.mark.parametrize("case", r_cases(), ids=lambda case: case["name"])
def test_every_design_gets_a_report(case):
    import numpy as np  # noqa: F401  (a formula uses it)

    fit = ols(case["formula"], r_trial(case["trial"])).fit()
    report = sr.analyze(fit, Helmert, n_sim=19, **r_roles(case))
    assert report.results["contrasts"] is not None
    assert (report.results["means"] is None) == (case["name"] == "cells of a split plot")


def test_a_section_that_does_not_apply_says_why():
    assert "Not applicable. No contrasts were given" in words(sr.analyze(block_fit(), n_sim=9))
    latin = sr.analyze(ols("y ~ trt + C(row) + C(col)", r_trial("latin")).fit(), Helmert, n_sim=9)
    assert "Specific errors are not applicable. The block is ambiguous" in words(latin)
    assert "pvalue_pooled" in words(latin)
    cells = sr.analyze(ols(SPLIT_PLOT, r_trial("split")).fit(), factor=["whole", "sub"], n_sim=9)
    assert "Not applicable. The levels of whole x sub span two error strata" in words(cells)


def test_a_callers_mistake_is_raised(potato):
    with pytest.raises(sr.SpecresError, match="Did you mean 'Huinkul'"):
        sr.analyze(potato, {"c": {"Huinkull": 1, "Kennebec": -1}})
    with pytest.raises(sr.SpecresError, match="Did you mean 'Huinkul'"):
        sr.analyze(potato, method="dunnett", control="Huinkull")


def test_html_is_self_contained(report, tmp_path):
    report.save(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    sources = re.findall(r'(?:src|href)="(?!#)([^"]{0,22})', page)
    assert sources == ["data:image/png;base64,"] * 7
    assert "<script" not in page


def test_the_workbook_keeps_numbers_as_numbers_and_labels_as_text(tmp_path):
    labels = dict(zip("ABCDE", ["=1+1", "#N/A", "@x", "007", "bell\x07"], strict=True))
    data = block_trial().assign(trt=lambda d: d["trt"].map(labels))
    planned = {"=SUM(A1)": {"=1+1": 1, "007": -1}}
    sr.analyze(ols(BLOCKS, data).fit(), planned, n_sim=9).save(tmp_path / "report.xlsx")
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n", "b"}
    means = {row[0]: row[1] for row in book["Means"].iter_rows(values_only=True)}
    for label, wanted in data.groupby("trt")["y"].mean().items():
        assert means[label.replace("\x07", r"\x07")] == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize(
    ("name", "message"), [("r.pdf", "End it in"), ("no/r.html", "does not exist")]
)
def test_bad_paths(report, tmp_path, name, message):
    with pytest.raises(sr.SpecresError, match=message):
        report.save(tmp_path / name)
