"""A covariance matrix that need not be written out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Array
from .contrast_space import contrast_variances, contrast_whitener, difference_variances
from .specific import Pairs, Weights


@dataclass(frozen=True, eq=False)
class Covariance:
    """``diag(own) + shared @ shared.T``, with `own` (means) and `shared` (means x r).

    The means of an absorbed factor share only the other terms' few effects, so 10,000 of them
    take kilobytes. `own` is either all positive or all zero; r is 0 for independent means.
    """

    own: Array
    shared: Array

    @classmethod
    def independent(cls, variances: Array) -> Covariance:
        """Return the covariance of values that are not correlated."""
        return cls(variances, np.zeros((len(variances), 0)))

    @property
    def is_compact(self) -> bool:
        """Whether the means are independent but for fewer shared effects than means."""
        return bool(self.own.all()) and self.shared.shape[1] < len(self.own)

    @cached_property
    def variances(self) -> Array:
        return self.own + np.einsum("ij,ij->i", self.shared, self.shared)

    @cached_property
    def dense(self) -> Array:
        matrix = self.shared @ self.shared.T
        matrix[np.diag_indices_from(matrix)] += self.own
        return matrix

    @cached_property
    def whitener(self) -> Array:
        """A complete set of uncorrelated contrasts of variance 1."""
        return contrast_whitener(self.dense)

    @property
    def n_contrasts(self) -> int:
        """In how many independent ways the means can differ."""
        return len(self.own) - 1 if self.is_compact else self.whitener.shape[1]

    def variances_of(self, weights: Weights) -> Array:
        """Return the variance of each column of `weights`, or of each pair's difference."""
        if isinstance(weights, Pairs):
            return difference_variances(self.dense, weights.first, weights.second)
        if self.is_compact:
            return self.own @ weights**2 + ((self.shared.T @ weights) ** 2).sum(axis=0)
        return contrast_variances(self.dense, weights)


class FullCovariance(Covariance):
    """A covariance that is given as a full matrix."""

    def __init__(self, matrix: Array) -> None:
        super().__init__(np.zeros(len(matrix)), np.zeros((len(matrix), 0)))
        vars(self).update(dense=matrix, variances=np.diag(matrix).copy())
