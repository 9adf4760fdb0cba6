import matplotlib
import pytest
import statsmodels.formula
from statsmodels.formula.api import ols

import specres as sr

matplotlib.use("Agg")

_ENGINES = ["patsy", "formulaic"] if hasattr(statsmodels.formula, "options") else ["patsy"]


@pytest.fixture(params=_ENGINES)
def engine(request, monkeypatch):
    """Run a test under each formula engine that this statsmodels has."""
    if len(_ENGINES) > 1:
        monkeypatch.setattr(statsmodels.formula.options, "formula_engine", request.param)
    return request.param


@pytest.fixture(scope="session")
def potato():
    return ols("y ~ C(variety) + C(block)", sr.datasets.load_potato()).fit()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
