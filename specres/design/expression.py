"""One variable of a formula, such as ``np.log(x)``, evaluated on columns."""

from __future__ import annotations

import ast
import contextlib
import importlib
import pickle
import re
import types
from collections import ChainMap
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._errors import caller_frame
from .spelling import STRING_LITERAL, parse, plain_name

Columns = Mapping[str, pd.Series]


def caller_names() -> Mapping[str, Any]:
    """Return the names that a formula may use besides columns: the caller's own, and np."""
    frame, _ = caller_frame()
    scopes = () if frame is None else (dict(frame.f_locals), frame.f_globals)
    return ChainMap(*scopes, {"np": np})


def widened(column: pd.Series) -> pd.Series:
    """Return the column with small integers as int64, and without pandas' nullable types.

    Small types overflow in silence, and patsy's transforms fail on nullable ones.
    """
    if hasattr(column.dtype, "numpy_dtype") and column.dtype.kind in "biuf":
        column = column.astype(float if column.hasnans else column.dtype.numpy_dtype)
    if column.dtype.kind in "iu" and not (column.astype(float) >= 2.0**63).any():
        return column.astype(np.int64)
    return column.astype(float) if column.dtype == np.float16 else column


class Expression:
    """A variable's code. Its columns are renamed, so that one called C or I hides no function."""

    def __init__(self, code: str, columns: Collection[Any], names: Mapping[str, Any]) -> None:
        tree = parse(code)
        if tree is None:
            raise SyntaxError(code)
        renamer = _Renamer(columns)
        self._code = ast.unparse(renamer.visit(tree))
        self._aliases = renamer.aliases
        self.outside = tuple(renamer.outside)  # the names that are not columns
        self._names = {name: names[name] for name in self.outside if name in names}

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self._aliases)

    @property
    def handles_missing(self) -> bool:
        """Whether the code fills in, tests for or makes missing values, as ``x.fillna(0)`` does.

        The names of columns and labels do not count, or "banana" would pass for "nan".
        """
        code = re.sub(STRING_LITERAL, "", self._code.replace("'nan'", "nan"))
        return bool(re.search("nan|fillna|isna|notna|null", code))

    def evaluate(self, data: Columns) -> Any:
        """Return its value on `data`, from which a transform such as ``center`` also learns."""
        return self._trained(self._code, self._names, data)(data)

    def evaluate_exactly(self, data: Columns) -> Any:
        """Return what `evaluate` does, but from types in which the arithmetic cannot overflow."""
        data = {name: widened(column) for name, column in data.items()}
        # numpy would add true and true to give true.
        kinds = "ib" if "+" in self._code else "i"
        floats = {name: c.astype(float) for name, c in data.items() if c.dtype.kind in kinds}
        if floats:
            # Code that needs whole numbers, such as an index, fails here and gets them below.
            with contextlib.suppress(Exception):
                value = self.evaluate(data | floats)
                if np.asarray(value).dtype.kind == "f":
                    return value
        return self.evaluate(data)

    def frozen(self, data: Columns) -> Callable[[Columns], Any]:
        """Return a function of new rows, which takes summaries such as ``x.mean()`` from `data`."""
        names, size = dict(self._names), len(data[self.columns[0]])

        def freeze(node: ast.AST) -> ast.AST:
            if isinstance(node, ast.Call | ast.Attribute | ast.Subscript):
                try:
                    value = self._trained(ast.unparse(node), self._names, data)(data)
                    is_summary = not callable(value) and np.shape(value)[:1] != (size,)
                    is_summary &= np.asarray(value).dtype.kind in "biuf"
                except Exception:  # not every part of an expression can stand alone
                    is_summary = False
                if is_summary:
                    names[name := f"_summary{len(names)}"] = value
                    return ast.Name(name, ast.Load())
            for field, child in ast.iter_fields(node):
                if isinstance(child, list):
                    child[:] = [freeze(each) for each in child if isinstance(each, ast.AST)]
                elif isinstance(child, ast.AST):
                    setattr(node, field, freeze(child))
            return node

        return self._trained(ast.unparse(freeze(ast.parse(self._code, mode="eval"))), names, data)

    def _trained(
        self, code: str, names: Mapping[str, Any], data: Columns
    ) -> Callable[[Columns], Any]:
        """Return a function of rows. Transforms such as center() take constants from `data`."""

        def renamed(rows: Columns) -> dict[str, pd.Series]:
            return {alias: rows[column] for column, alias in self._aliases.items()}

        factor, state = patsy.EvalFactor(code), dict[str, Any]()
        for step in range(factor.memorize_passes_needed(state, patsy.EvalEnvironment([names]))):
            factor.memorize_chunk(state, step, renamed(data))
            factor.memorize_finish(state, step)
        return lambda rows: factor.eval(state, renamed(rows))

    def __getstate__(self) -> dict[str, Any]:
        """Modules are stored by name. A lambda is dropped, and at= then refuses to use it."""
        modules = {k: v.__name__ for k, v in self._names.items() if isinstance(v, types.ModuleType)}
        names = {name: value for name, value in self._names.items() if _pickles(value)}
        return vars(self) | {"_names": names, "modules": modules}

    def __setstate__(self, state: dict[str, Any]) -> None:
        modules = {name: importlib.import_module(path) for name, path in state["modules"].items()}
        vars(self).update(state, _names=state["_names"] | modules)


def _pickles(value: Any) -> bool:
    try:
        pickle.dumps(value)
    except Exception:  # an object's own __getstate__ may raise anything
        return False
    return True


class _Renamer(ast.NodeTransformer):
    def __init__(self, columns: Collection[Any]) -> None:
        self._columns = columns
        self.aliases: dict[str, str] = {}
        self.outside: dict[str, None] = {}

    def visit(self, node: ast.AST) -> Any:
        name = plain_name(node)
        if name is not None and name in self._columns:
            alias = self.aliases.setdefault(name, f"_column{len(self.aliases)}")
            return ast.Name(alias, ast.Load())
        if name is not None:
            self.outside[name] = None
            return node
        if isinstance(node, ast.Call) and (function := self._function_name(node.func)):
            self.outside[function] = None
            node.args = [self.visit(argument) for argument in node.args]
            node.keywords = [self.visit(keyword) for keyword in node.keywords]
            return node
        return self.generic_visit(node)

    @staticmethod
    def _function_name(function: ast.AST) -> str | None:
        if isinstance(function, ast.Attribute) and plain_name(function.value) == "np":
            return "np"
        return function.id if isinstance(function, ast.Name) else None
