"""How a `LinearPredictor` matches the levels of new rows."""

import pandas as pd
import pytest
from small_table import FRAME, fitted

import pyomo_wdro as wdro


@pytest.mark.parametrize("spelling", [[2, 1], [2.0, 1.0], ["2", "1"], ["2.0", " 1"]])
def test_a_level_may_be_spelt_another_way(spelling):
    predictor = fitted(wdro.MixedData(FRAME, "y", categorical=["grade"]))
    assert predictor.decision_function(pd.DataFrame({"grade": spelling})) == pytest.approx([-0.9, -1.9])


def test_an_unseen_level_names_the_row():
    with pytest.raises(wdro.DataError, match=r"'sky' has level 'hail' \(row 'a'\)"):
        fitted(wdro.MixedData(FRAME, "y")).predict(FRAME.assign(sky="hail"))
