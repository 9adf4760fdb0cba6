import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.patches import Rectangle

import specres as sr

FACTORS = {"água": [0, r"$\frac{$"], "n": ["none", "a very long name for a dose of WWW", "50"]}
PLANS = {
    "crd": (3, {"replicates": 5}, 1),
    "rcbd": (FACTORS, {"replicates": 2}, 2),
    "latin": (3, {}, 1 + 3 + 3),
    "split-plot": (FACTORS, {"replicates": 2}, 2 * (1 + 2)),
    "strip-plot": (FACTORS, {"replicates": 2}, 2 * (1 + 2 + 3)),
    "augmented": (7, {"replicates": 2, "checks": ["A", "B"]}, 2),
    "alpha": (100, {"replicates": 3, "block_size": 10}, 3 * (1 + 10)),
}


def drawn(figure):
    """For each plot: its box, and the texts whose anchors lie in it."""
    (ax,) = figure.axes
    boxes = [path.get_extents() for path in ax.collections[0].get_paths()]
    return [(box, [t for t in ax.texts if box.contains(*t.get_position())]) for box in boxes]


def words(figure):
    return [[text.get_text().split() for text in texts] for _, texts in drawn(figure)]


@pytest.mark.parametrize("design", PLANS)
def test_each_plot_shows_its_own_treatment_legibly(design):
    treatments, options, outlines = PLANS[design]
    plan = sr.randomize(treatments, design, **options)
    figure = sr.plot_plan(plan)
    (ax,) = figure.axes
    written = plan.attrs["factors"][design.endswith("-plot") :]
    labels = plan[written].astype(str).agg(" ".join, axis=1)
    assert words(figure) == [[[str(i + 1)], text.split()] for i, text in enumerate(labels)]
    assert max(figure.get_size_inches()) < 12
    for box, (number, label) in drawn(figure):
        cell, extent = box.transformed(ax.transData), label.get_window_extent()
        assert cell.contains(*extent.min) and cell.contains(*extent.max)
        assert label.get_size() > 8.9 and not extent.overlaps(number.get_window_extent())
    frames = {p.get_bbox().bounds for p in ax.get_children() if type(p) is Rectangle and not p.fill}
    assert len(frames) == outlines


def test_whole_plots_are_named_beside_their_plots():
    plan = sr.randomize({"water": ["dry", "wet", "drip"], "n": 2}, "split-plot", replicates=4)
    figure = sr.plot_plan(plan)
    names = [text for text in figure.axes[0].texts if text.get_text() in ("dry", "wet", "drip")]
    for (box, _), water in zip(drawn(figure), plan["water"], strict=True):
        left = [t for t in names if box.containsy(t.get_position()[1]) and t._x < box.x0]
        assert max(left, key=lambda text: text._x).get_text() == water


def test_row_order_a_file_and_own_axes_change_nothing():
    plan = sr.randomize(9, "alpha", replicates=2, block_size=3)
    expected = words(sr.plot_plan(plan))
    assert words(sr.plot_plan(plan.sort_values("treatment"))) == expected
    from_file = pd.DataFrame(plan.to_dict("list"))
    figure, ax = pyplot.subplots()
    assert sr.plot_plan(from_file, ax) is figure and words(figure) == expected
    assert not from_file.attrs


def test_refusals():
    with pytest.raises(sr.SpecresError, match="a part at a time"):
        sr.plot_plan(sr.randomize(2001, replicates=2))
    with pytest.raises(sr.SpecresError, match="copy its attrs"):
        sr.plot_plan(pd.DataFrame(sr.randomize(FACTORS, replicates=2).to_dict("list")))
