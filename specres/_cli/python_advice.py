"""Advice that only Python can follow: say what serves in a shell, or leave it out."""

from __future__ import annotations

import re
from collections.abc import Iterator

from ..design.spelling import STRING_LITERAL

_QUOTED = rf"(?<!\w)(?:{STRING_LITERAL})"  # an apostrophe opens nothing
_MAPPING = rf"\{{(?:{STRING_LITERAL}|[^}}'\"])*\}}"
_IN_A_SHELL = {
    rf"fit_trial\(({STRING_LITERAL}), data\.assign\(.*\), (variance_by={STRING_LITERAL})\)": (
        r"add a column that holds these groups, and use fit_trial(\1, data, \2)"
    ),
    r"variance_by= in fit_trial": "variance_by=",
    r"(?<=error='specific') in PairwiseComparisons or SpecificResidueANOVA": "",
    r" \(the fit's random_effects\)|, predict\(\)|, a numpy Generator or None": "",
    r"back_transformed\(\) gives the means": "Another table gives the means",
    r"With n_sim=(\d+)": r"With \1 simulated trials",
    rf"dose 0, pass doses={_MAPPING}": "dose 0, write 0 for it in the file",
    rf"codes, pass doses={_MAPPING}": "codes, write the doses in their place in the file",
    rf"contrasts=sr\.Contrasts\.polynomial\({_MAPPING}\)": "a file of weights as contrasts=",
    r"Draw a part at a time, such as plot_plan\S+": "Leave out --map.",
    r"start Python again": "run the command again",
    r"without block_size,": "without block_size=,",
    r"\{'water': \['dry', 'wet'\], 'n': \[0, 50, 100\]\}": (
        "--factor water dry wet --factor n 0 50 100"
    ),
    r"use design='crd' and a mapping in replicates": "call specres.randomize in Python",
}
_PYTHON_ONLY = re.compile(
    r"\b(?:n_sim|compare_traits|compare_methods|read_trial|summary_frame)\b"
    r"|\b(?:doses|degree|families|partition|n_groups)="
    r"|\b(?:Contrasts|SimpleEffects|DoseResponse|HomogeneousGroups|PairwiseComparisons"
    r"|SpecificResidueANOVA)(?:\(|\.[a-z])"
    r"|\b(?:summary|family_tests|back_transformed|table|predict)\(\)"
)
_PUNCTUATION = re.compile(rf"{_QUOTED}|[([{{}}\])]|\. |; |, (?=or |which |such as )")


def without_python(message: str) -> str:
    """A sentence ends before a clause that needs Python. The first clause, the finding, stays."""
    for pattern, replacement in _IN_A_SHELL.items():
        message = re.sub(pattern, replacement, message)
    (_, kept), *rest = _clauses(message)
    is_cut = False
    for joint, clause in rest:
        needs_python = bool(_PYTHON_ONLY.search(re.sub(_QUOTED, "", clause)))
        is_cut = needs_python or (is_cut and joint != ". ")
        kept += "" if is_cut else joint + clause
    return kept + "." * is_cut


def _clauses(message: str) -> Iterator[tuple[str, str]]:
    """Each clause with the punctuation before it. Quotes and brackets are not split."""
    joint, start, depth = "", 0, 0
    for mark in _PUNCTUATION.finditer(message):
        depth += (mark[0] in ("(", "[", "{")) - (mark[0] in (")", "]", "}"))
        if depth == 0 and mark[0].endswith(" "):
            yield joint, message[start : mark.start()]
            joint, start = mark[0], mark.end()
    yield joint, message[start:]
