"""The command's flags, and messages reworded to name them."""

from __future__ import annotations

import argparse
import ast
import re
import shlex

from .._version import __version__
from ..results.report.report import METHODS
from .formula import MAX_CELLS, MAX_COLUMNS, STRING_LITERAL

_DESCRIPTION = """\
Analyse a designed experiment: analysis of variance, assumption checks, contrasts, means with
letters, and discrepant treatments and blocks."""
_EPILOG = f"""\
examples:
  specres trial.csv "yield ~ C(variety) + C(block)"
  specres trial.xlsx "Grain yield ~ C(Variety) + C(Rep)" --sheet 2024 --output report.html
  specres trial.csv "y ~ C(trt) + C(row) + C(col)" --block row --contrasts planned.csv
  specres trial.csv "y ~ C(gen)*C(n) + C(block)/C(gen)" --factor n --at gen=Victory
  specres export.csv "y ~ C(gen) + C(rep)" --only site=Lavras --only year=2024
  specres table.csv "y ~ C(variety) + C(block)" --melt --method duncan

A contrasts file has the levels in its first column and a column of weights for each contrast.
An empty cell is 0:
  variety,A vs B,A and B vs C
  A,1,1
  B,-1,1
  C,,-2

A formula is Python code, and is run as such: use only formulas that you trust. The contents of
files are never evaluated. Wrap treatment and block columns in C(); np.log(y) and the like work.

Limits: 100 MB a file, {MAX_COLUMNS:,} parameters, {MAX_CELLS:,} plots x parameters."""


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="specres",
        usage="specres FILE FORMULA [options]",
        description=_DESCRIPTION,
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument(
        "file", metavar="FILE", help="a CSV, TSV, xlsx, xls or ods file, a row per plot"
    )
    parser.add_argument("formula", metavar="FORMULA", help='such as "y ~ C(trt) + C(block)"')
    parser.add_argument("--version", action="version", version=f"specres {__version__}")
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="also save the report, as .html, .xlsx or .txt"
    )
    add = parser.add_argument_group("analysis").add_argument
    add(
        "--only",
        action="append",
        metavar="COLUMN=VALUE",
        help="use only these rows of FILE; repeat for further columns, or further values of one",
    )
    add("--factor", action="append", metavar="NAME", help="the treatment; repeat to compare cells")
    add("--block", metavar="NAME", help="the blocking factor, or 'none'")
    add("--at", action="append", metavar="NAME=VALUE", help="compare within this slice")
    add("--contrasts", metavar="FILE", help="planned contrasts; see below")
    add("--method", metavar="NAME", help=f"a further method: {', '.join(METHODS)}")
    add("--control", metavar="LEVEL", help="the control, for --method dunnett")
    add("--alpha", type=float, default=0.05, help="the significance level (default: 0.05)")
    add = parser.add_argument_group(
        "reading FILE (found from its contents if omitted)"
    ).add_argument
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--header", type=int, metavar="ROW", help="the row of column names, counting from 1")
    add("--sep", metavar="CHARACTER", help="what separates cells; also 'tab' or 'space'")
    add("--decimal", metavar="MARK", help="the decimal mark, '.' or ','")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add(
        "--melt",
        nargs="*",
        metavar="NAME",
        help="FILE is a table of treatments x blocks; its columns become the first heading, "
        "block and y, or the three names given",
    )
    return parser


_FLAGS = "factor|block|at|contrasts|method|control|alpha|sheet|header|sep|decimal|encoding|melt"
_VALUE = rf"{STRING_LITERAL}|\[[^\]]*\]|\([^)]*\)|\{{[^}}]*\}}|True|False|-?\d+(?:\.\d+)?"
_ARGUMENT = re.compile(rf"(?<![\w'\"-])({_FLAGS}|labels)=({_VALUE})?")


def as_flags(message: str) -> str:
    """Turn the library's ``block='rep'`` into ``--block rep``."""

    def flag(match: re.Match[str]) -> str:
        name = match[1]
        try:
            value = ast.literal_eval(match[2]) if match[2] else True
        except (ValueError, SyntaxError):
            return match[0]
        if name == "labels":
            return f"C({value}) in the formula" if match[2] else "C() in the formula"
        if isinstance(value, bool):
            return f"--{name}" if value else f"--{name} none"
        if isinstance(value, dict):
            value = [f"{key}={level}" for key, level in value.items()]
        words = [
            shlex.quote(str(v)) for v in (value if isinstance(value, list | tuple) else [value])
        ]
        return f"--{name} " + (" " if name == "melt" else f" --{name} ").join(words)

    return _ARGUMENT.sub(flag, message)
