"""How a report compares means, whatever it compares."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..._errors import check_alpha, check_choice
from ...numerics.comparisons.partitions import GROUPING_METHODS
from ..homogeneous_groups import check_grouping
from ..method_table import LETTER_METHODS
from ..pairwise import check_alternative, check_control
from ..specific_residue import ERRORS

METHODS = (*LETTER_METHODS, "dunnett")


@dataclass(frozen=True)
class Options:
    method: str | None
    control: Any
    alternative: str
    error: str
    alpha: float

    def __post_init__(self) -> None:
        check_alpha(self.alpha)
        check_choice("error", self.error, ERRORS)
        check_choice("method", self.method, (None, *METHODS))
        if self.method in GROUPING_METHODS:
            check_grouping(self.method, self.error)
        check_control(self.method, self.control)
        check_alternative(self.alternative, self.control, self.alpha)

    @property
    def testing(self) -> dict[str, Any]:
        return {"alpha": self.alpha, "error": self.error}
