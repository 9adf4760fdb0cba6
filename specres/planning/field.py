"""A plan as a map: which plots lie together, and what is written on each."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .._errors import SpecresError
from .._levels import spell_level
from .._messages import InPython
from .._typing import Axes, Figure
from .designs import DESIGNS, blocking_columns, whole_plot_factors
from .plans import check_plan

_MAX_DRAWN = 4000
_MAX_COLOURS = 12


def plot_plan(plan: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """Draw a plan as a map of the field, with its blocks and whole plots outlined.

    Each plot shows its number and its treatment. The map says which plots belong together and in
    what order; how the blocks lie on the ground is yours to choose. A plan with a `width` is drawn
    in its rows and columns.

    Parameters
    ----------
    plan : DataFrame
        From :func:`randomize`, or some of its blocks; 4,000 plots at most. A plan that was read
        from a file needs a ``treatment`` column, or the ``attrs`` of the original.
    ax : matplotlib Axes, optional
        Where to draw; the text shrinks to fit. By default the figure grows with the plan instead.

    Returns
    -------
    matplotlib Figure
    """
    plan = _with_design(plan)
    check_plan(plan)
    if len(plan) > _MAX_DRAWN:
        in_parts = f"Draw a part at a time, such as plot_plan(plan.head({_MAX_DRAWN}))."
        raise SpecresError(
            f"{len(plan):,} plots are too many for one map; the limit is {_MAX_DRAWN:,}. "
            + InPython(in_parts, "Leave out --map.")
        )
    from ..display.plots.plan import Group, Panel, Plot, draw_field

    design, factors = plan.attrs["design"], plan.attrs["factors"]
    in_rows = "width" in plan.attrs
    written = factors[1:] if whole_plot_factors(design, factors) and not in_rows else factors
    shades, shading = _shades(plan, design, factors[0])
    caption = f"{_facts(plan)} Each plot shows its number, then {', then '.join(written)}.{shading}"
    levels = plan[written].itertuples(index=False, name=None)
    plots = map(Plot, plan["plot"], levels, shades)
    names, groups = _places(plan, design, factors[0])
    if "sites" in plan.attrs:
        sites = (f"Site {spell_level(site)}" for site in plan["site"])
        names = [
            f"{site}, {n.lower()}" if n else site for site, n in zip(sites, names, strict=True)
        ]
    nested: dict[str, dict[Any, list[Plot]]] = {}
    places = zip(names, groups, plots, plan["col" if in_rows else "plot"], strict=True)
    for panel, group, plot, column in sorted(places, key=lambda place: place[2].number):
        row = nested.setdefault(panel, {}).setdefault(group, [])
        if in_rows:
            row += [Plot("", (), -1)] * (column - len(row))
            row[column - 1] = plot
        else:
            row.append(plot)
    panels = [Panel(name, [Group(*g) for g in rows.items()]) for name, rows in nested.items()]
    return draw_field(ax, panels, caption, crossed=in_rows or design in ("latin", "strip-plot"))


def _with_design(plan: Any) -> Any:
    """Infer the design of a one-factor plan that was read from a file, from its columns."""
    if not isinstance(plan, pd.DataFrame) or "design" in plan.attrs or "treatment" not in plan:
        return plan
    plan = plan.copy()
    kinds = ("alpha", "latin", "rcbd", "crd")
    design = next(kind for kind in kinds if set(blocking_columns(kind)) <= set(plan.columns))
    plan.attrs = {"design": design, "factors": ["treatment"], "formula": None}
    if "site" in plan and plan["site"].nunique() > 1:
        plan.attrs["sites"] = list(plan["site"].unique())
    return plan


def _places(plan: pd.DataFrame, design: str, first: str) -> tuple[list[str], list[Any]]:
    """The name of each plot's panel, and of its group within the panel."""

    def numbered(word: str, column: str) -> list[str]:
        return [f"{word} {number}" for number in plan[column]]

    unnamed, ungrouped = [""] * len(plan), [None] * len(plan)
    if design == "latin" or "width" in plan.attrs:
        return unnamed, numbered("Row", "row")
    if design == "crd":
        return unnamed, ungrouped
    if design == "alpha":
        return numbered("Replicate", "rep"), numbered("Block", "block")
    in_rows = design in ("split-plot", "strip-plot")
    return numbered("Block", "block"), list(plan[first]) if in_rows else ungrouped


def _shades(plan: pd.DataFrame, design: str, factor: str) -> tuple[list[int], str]:
    """A colour's number for each plot, or -1 for none, and what the colours mean."""
    if "width" in plan.attrs and "block" in blocking_columns(design):
        return list(pd.factorize(plan["block"])[0] % _MAX_COLOURS), " Colours mark the blocks."
    has_checks = "checks" in plan.attrs
    levels = plan.attrs["checks"] if has_checks else list(dict.fromkeys(plan[factor]))
    if len(levels) > _MAX_COLOURS and not has_checks:
        return [-1] * len(plan), ""
    # Sorted, so that a level has the same colour whatever the seed.
    colours = {level: i % _MAX_COLOURS for i, level in enumerate(sorted(levels, key=str))}
    meaning = "the checks" if has_checks else factor
    return [colours.get(level, -1) for level in plan[factor]], f" Colours mark {meaning}."


def _facts(plan: pd.DataFrame) -> str:
    attrs = plan.attrs
    design, factors, seed = attrs["design"], attrs["factors"], attrs.get("seed")
    name = DESIGNS[design] if attrs["formula"] else "Field plan"
    text = f"{name}, {len(plan):,} plots{'' if seed is None else f', seed {seed}'}."
    if "efficiency" in attrs:
        bound = attrs["efficiency_bound"]
        text += f" Efficiency factor {attrs['efficiency']:.3f} (upper bound {bound:.3f})."
    if design == "split-plot" and "width" not in attrs:
        text += f" Whole plots of {factors[0]} are outlined, and named on the left."
    if design == "strip-plot":
        text += f" Rows are strips of {factors[0]}, and columns are strips of {factors[1]}."
    return text
