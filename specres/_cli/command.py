"""Read, fit, analyse, print."""

from __future__ import annotations

import argparse
import contextlib
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from .._errors import SpecresError, SpecresWarning, check_alpha, check_choice
from .._reader import load_table
from ..design.grid import Grid
from ..design.reading import read_layout
from ..model.roles import assign_roles
from ..results.report.report import METHODS, Report, analyze, check_output
from .arguments import as_flags, build_parser
from .formula import fit_formula, fitted_name
from .levels import keyed_by_level, read_at, read_level, read_weights
from .selection import select_rows


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a label's letters
    try:
        report = _run(arguments)
        if arguments.output:
            with _printed_warnings():
                report.save(arguments.output)
            print(f"specres: saved {arguments.output}", file=sys.stderr)
        print(report._text(None), flush=True)
    except SpecresError as error:
        print(f"specres: error: {as_flags(str(error))}", file=sys.stderr)
        return 1
    except MemoryError:
        print("specres: error: out of memory. Fit fewer terms or levels.", file=sys.stderr)
        return 1
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return 130
    return 0


def _run(arguments: argparse.Namespace) -> Report:
    check_alpha(arguments.alpha)
    if arguments.method is not None:
        check_choice("method", arguments.method, METHODS)
    if arguments.output is not None:
        _check_not_input(arguments.output, [arguments.file, arguments.contrasts])
        check_output(arguments.output)
    with _printed_warnings() as caught:
        fit, options = _read(arguments)
        of_reading = _ours(caught)
        report = analyze(fit, method=arguments.method, alpha=arguments.alpha, **options)
    source = os.path.basename(arguments.file)
    if arguments.only:
        source += f", only {', '.join(arguments.only)}"
    # A doubt about the file belongs in the report that is handed in.
    return report._for_command(source, of_reading, as_flags)


@contextlib.contextmanager
def _printed_warnings() -> Iterator[list[warnings.WarningMessage]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SpecresWarning)
        try:
            yield caught
        finally:  # a doubt about the file often explains the error that follows it
            for message in _ours(caught):
                print(f"specres: warning: {as_flags(message)}", file=sys.stderr)


def _ours(caught: Sequence[warnings.WarningMessage]) -> list[str]:
    return list(dict.fromkeys(str(w.message) for w in caught if w.category is SpecresWarning))


def _check_not_input(output: str, inputs: Sequence[str | None]) -> None:
    target = os.path.expanduser(output)
    for path in filter(None, inputs):
        source = os.path.expanduser(path)
        if os.path.exists(source) and os.path.exists(target) and os.path.samefile(source, target):
            raise SpecresError(f"--output would overwrite the input {path!r}. Choose another name.")


def _read(arguments: argparse.Namespace) -> tuple[Any, dict[str, Any]]:
    melt = None if arguments.melt is None else arguments.melt or True
    layout = {
        key: getattr(arguments, key) for key in ("sheet", "encoding", "sep", "decimal", "header")
    }
    table = select_rows(load_table(arguments.file, melt=melt, **layout), arguments.only or [])
    fit, data = fit_formula(table, arguments.formula)
    no_block = str(arguments.block).lower() in ("none", "false") and arguments.block not in data
    options: dict[str, Any] = {
        "factor": arguments.factor and [fitted_name(name, data) for name in arguments.factor],
        "block": False if arguments.block and no_block else fitted_name(arguments.block, data),
        "at": read_at(arguments.at or [], data),
    }
    if arguments.contrasts is None and arguments.control is None:
        return fit, options
    weights = None
    if arguments.contrasts is not None:
        weights = read_weights(arguments.contrasts, len(arguments.factor or [None]))
        weights = weights.rename(columns=lambda name: fitted_name(name, data))
    roles = assign_roles(
        Grid(read_layout(fit)),
        **options,
        suits=lambda factor: weights is not None and factor.column == weights.columns[0],
    )
    factors = [factor.column for factor in roles.compared]
    options["factor"] = [factor.name for factor in roles.compared]
    if weights is not None:
        options["contrasts"] = keyed_by_level(weights, data, factors)
    if arguments.control is not None:
        options["control"] = read_level(arguments.control, data, factors)
    return fit, options
