"""Released pickles name these classes, by these modules."""

import pickle
import subprocess
import sys

import pytest

NAMED = {
    "_levels": ["Levels"],
    "display.view": ["Table", "View"],
    "model.comparison": ["TermTest"],
    "model.strata": ["PooledError"],
    "numerics.box_cox": ["Profile", "Slope"],
    "numerics.merging": ["Tree"],
    "numerics.pair_tests": ["PairTests"],
    "numerics.specific": ["Pairs"],
    "results.absolute_residuals": ["AbsoluteResidualANOVA"],
    "results.homogeneous_groups": ["HomogeneousGroups"],
    "results.method_table": ["MethodTable"],
    "results.normality": ["NormalityTable"],
    "results.pairwise": ["PairwiseComparisons"],
    "results.report.report": ["Report"],
    "results.report.sections": ["Section"],
    "results.specific_residue": ["SpecificResidueANOVA"],
    "results.transformation": ["TransformationAdvice"],
    "results.variances": ["VarianceTable"],
}


def reference(module, name):
    return f"cspecres.{module}\n{name}\n.".encode()


@pytest.mark.parametrize("module", NAMED)
def test_each_class_is_found(module):
    assert [pickle.loads(reference(module, name)).__name__ for name in NAMED[module]] == NAMED[
        module
    ]


def test_also_before_specres_is_imported():
    code = f"import pickle; print(pickle.loads({reference('numerics.merging', 'Tree')!r}).__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "Tree"
