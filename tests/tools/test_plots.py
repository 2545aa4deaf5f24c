"""The plots show the numbers they were given, and render whatever the labels."""

import io
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

import pyomo_wdro as wdro

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PRICE = r"_$\price$"


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({PRICE: rng.normal(0, 9, 60), "Größe " * 20: rng.choice(["$1^$", "$5_$"], 60)})
    score = frame[PRICE] / 9 + 2 * (frame.iloc[:, 1] == "$1^$") + rng.normal(size=60)
    return wdro.MixedData(frame.assign(y=score > 1), "y")


@pytest.fixture(scope="module")
def validation(data):
    return wdro.cross_validate(data, loss=wdro.Hinge(), radii=[0, 0.01, 0.1], cv=2, progress=False)


@pytest.fixture
def model(data):
    m = pyo.ConcreteModel()
    metric = wdro.GroundMetric.standardized(data, kappa_z=0.5, kappa_y=2)
    m.b = wdro.MixedWassersteinRisk(data=data, loss=wdro.Hinge(), radius=0.05, metric=metric)
    m.cost = pyo.Objective(expr=m.b.risk)
    return m


def drawn(plot, value, **options):
    ax = Figure(layout="constrained").subplots()
    assert plot(value, ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), format="png", dpi=40)
    return ax


def texts(ax):
    return [text.get_text() for text in ax.texts]


def test_bounds_skip_what_is_infinite(model):
    result = wdro.solve(model)
    history = pd.DataFrame({"iteration": [1, 2, 3], "objective": [np.inf, 3, 2], "bound": [-np.inf, 1, 2]})
    ax = drawn(wdro.plot_bounds, replace(result, history=history))
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], [[np.nan, 3, 2], [np.nan, 1, 2]])
    for rows in (0, 1):
        assert texts(drawn(wdro.plot_bounds, replace(result, history=history[:rows]))) == ["no finite bound"]


def test_validation_shows_radius_zero_and_the_choices(validation):
    ax = drawn(wdro.plot_validation, validation)
    curve, best, _ = ax.lines
    assert list(curve.get_ydata()) == pytest.approx(validation.folds.groupby("radius")["score"].mean().tolist())
    assert best.get_xdata()[0] == validation.best["radius"]
    assert ax.get_xlim()[0] <= 0


def test_paths_show_slopes_per_standard_deviation(data, validation):
    ax = drawn(wdro.plot_paths, validation)
    slopes = validation.coefficients.query("feature == @PRICE").groupby("radius")["coefficient"].mean()
    (line,) = [line for line in ax.lines if "price" in line.get_label()]
    assert list(line.get_ydata()) == pytest.approx((slopes * data.frame[PRICE].std(ddof=0)).tolist())
    assert len(ax.get_legend().texts) == 3
    assert len(drawn(wdro.plot_paths, validation, top=1).get_legend().texts) == 2


def test_worst_case_bars_are_the_masses(model):
    wdro.solve(model)
    worst = model.b.worst_case()
    masses = [*worst.moves["mass"], *worst.shifts["mass"]]
    assert masses
    assert [bar.get_width() / 100 for bar in drawn(wdro.plot_worst_case, worst).patches] == pytest.approx(masses)
    model.b.radius.set_value(0)
    assert texts(drawn(wdro.plot_worst_case, model.b.worst_case())) == ["no mass moves"]


def test_comparison_marks_rows_that_did_not_run(model):
    table = wdro.compare(model, ["lazy", "hull"], solver="highs")
    ax = drawn(wdro.plot_comparison, table)
    assert texts(ax)[0] == "not run"
    assert [bar.get_width() for bar in ax.patches] == [0, table["seconds"][1]]
    assert "disagrees" in texts(drawn(wdro.plot_comparison, table.assign(agrees=False)))[1]


def test_a_figure_is_made_when_none_is_given(validation):
    plt.switch_backend("Agg")
    plt.close(wdro.plot_validation(validation).figure)
    with pytest.raises(wdro.ModelError, match="solve"):
        wdro.plot_bounds(validation)
    assert not plt.get_fignums()
