"""What the fixed terms give to the cells of some factors, averaged over the other factors."""

from __future__ import annotations

from collections.abc import Sequence

from scipy import sparse

from ..._errors import SpecresError, in_prose
from ..._typing import Array
from ...design.grid import Points
from ...design.layout import Factor, occurring_cells
from ...fitting.linear import LinearModel
from ...structure.slice_values import read_at


def fixed_part(model: LinearModel, factors: Sequence[Factor]) -> tuple[Array, sparse.csr_matrix]:
    """Return each plot's cell of these fixed factors, and the cells' means as rows of weights."""
    layout = model.layout
    cell, codes = occurring_cells(factors, model.n)
    size, covariates = int(cell.max()) + 1, read_at(layout, {})[1]
    points = model.grid.with_implied(Points.at(codes, size))
    functions, estimable = model.functions(points, size, covariates)
    others = [factor for factor in layout.factors if factor not in points.codes]
    if others and not estimable.all():
        # Not every site was used in every year, so average over the combinations that were.
        points = points.over(occurring_cells(others, model.n)[1])
        functions, estimable = model.functions(points, size, covariates)
    if not estimable.all():
        names = in_prose([factor.column for factor in factors] or ["the trial"])
        raise SpecresError(
            f"The fixed terms leave some means of {names} undefined, since they have empty cells "
            "or are confounded. Make the blocks and the interactions random terms, and write "
            "blocks within their site, as in (1 | site:block)."
        )
    return cell, functions
