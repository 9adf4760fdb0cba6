"""What a statsmodels fit's data frame can still tell, given that it may have changed since."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import SpecresError
from .._typing import Array
from .engines import Spec
from .expression import Expression
from .layout import Covariate, Factor, factor_column
from .recipe import Recipe
from .spelling import column_of, unwrapped_code

_CHANGED = (
    "The data were changed after fitting, and this fit was copied or pickled, which makes "
    "statsmodels read its levels anew: {} no longer matches what was fitted. Refit it."
)


class FittedFrame:
    def __init__(self, model: Any, spec: Spec) -> None:
        self._model, self._spec = model, spec
        self._frame: Any = getattr(model.data, "frame", None)
        missing = list(getattr(model.data, "missing_row_idx", ()))
        self._length = len(model.endog) + len(missing)
        self._rows = np.delete(np.arange(self._length), missing)
        frame = self._frame
        self.names = list(frame if isinstance(frame, Mapping) else getattr(frame, "columns", ()))

    def check_columns(self) -> None:
        used = [str(name) for name in getattr(self._model.data.orig_exog, "columns", ())]
        if self._model.exog.shape[1] != self._spec.parts[-1].columns.stop:
            raise SpecresError(
                "The design matrix does not have the formula's columns. Refit without drop_cols, "
                "and do not change the data of a fit that is to be copied or pickled."
            )
        for fitted, expected in zip(used, self._spec.column_names, strict=False):
            if fitted != expected:
                raise SpecresError(_CHANGED.format(expected))

    def _column(self, name: str | None) -> pd.Series | None:
        if self.names.count(name) != 1:
            return None
        column = self._frame[name]
        if not isinstance(column, pd.Series):
            column = pd.Series(column.to_list() if hasattr(column, "to_list") else column)
        return column.reset_index(drop=True) if len(column) == self._length else None

    def fitted_column(self, name: str | None) -> pd.Series | None:
        column = self._column(name)
        return None if column is None else column.iloc[self._rows]

    def _by_row_label(self, name: str) -> pd.Series | None:
        """The fitted rows of a frame that may have been sorted since."""
        frame, rows = self._frame, self._model.data.row_labels
        if not isinstance(frame, pd.DataFrame) or self.names.count(name) != 1 or rows is None:
            return None
        return frame[name].reindex(rows) if frame.index.is_unique else None

    def _recipe(self, code: str, values: Array) -> Recipe:
        spec, expression, data = self._spec, None, {}
        try:
            expression = Expression(unwrapped_code(code), self.names, spec.names)
        except SyntaxError:
            pass
        else:
            columns = {name: self._column(name) for name in expression.columns}
            data = {name: column.copy() for name, column in columns.items() if column is not None}
        engine = spec.evaluators.get(code)
        return Recipe(expression, data, self._rows, values, engine, code in spec.learning)

    def described(self, factor: Factor) -> Factor:
        """The factor, with what only the frame knows."""
        if column_of(factor.name) is None:
            labels = pd.Series(factor.levels, dtype=object).to_numpy()[factor.codes, None]
            return replace(factor, recipe=self._recipe(factor.name, labels))
        column = self.fitted_column(factor.column)
        if factor.coding is not None:
            for labels in (column, self._by_row_label(factor.column)):
                if labels is not None:
                    _check_labels(factor, labels)
        ordered = getattr(getattr(column, "dtype", None), "ordered", False)
        return replace(factor, ordered=bool(ordered) or "levels=" in factor.name.replace(" ", ""))

    def measured(self, covariate: Covariate) -> Covariate | Factor:
        """formulaic takes true and false as numbers; patsy, and users, as two levels."""
        name, values = covariate.name, covariate.values
        recipe = None if covariate.column else self._recipe(name, values)
        if values.shape[1] == 1 and np.isin(values, (0, 1)).all() and self._is_logical(name):
            codes = values[:, 0].astype(int)
            factor = Factor(name, factor_column(name), (False, True), codes, (False, True))
            return self.described(factor.subset(slice(None)))
        return replace(covariate, recipe=recipe)

    def _is_logical(self, code: str) -> bool:
        try:
            expression = Expression(code, self.names, self._spec.names)
            value = expression.evaluate({n: self.fitted_column(n) for n in expression.columns})
        except Exception:  # the formula's own code may raise anything
            return False
        return bool(pd.api.types.infer_dtype(value) == "boolean")


def _check_labels(factor: Factor, column: pd.Series) -> None:
    """The names of a coding's columns, such as .Linear, need not show the order of the levels."""
    pairs = set(zip(factor.codes.tolist(), column, strict=True))
    now = dict(pairs)
    is_shuffle = len(pairs) == factor.size and set(now.values()) == set(factor.levels)
    if is_shuffle and any(factor.levels[code] != label for code, label in now.items()):
        raise SpecresError(_CHANGED.format(f"the order of {factor.column}"))
