"""Boxes, polyhedra and ellipsoids, without a model."""

import numpy as np
import pytest
from small_table import FRAME

import pyomo_wdro as wdro


def test_box_from_data():
    data = wdro.MixedData(FRAME.assign(y=[0, 2, 0, 2], flat=5), "y")
    assert wdro.Box.from_data(data, margin=0.5, target=True).bounds == {
        "size": (-3, 13),
        "flat": (5, 5),
        "y": (-1, 3),
    }


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: wdro.Box({"a": (1, 0)}), "empty"),
        (lambda: wdro.Polyhedron(["a", "b"], [[1, 2]], [1, 2]), "shape"),
        (lambda: wdro.Ellipsoid(["a", "b"], [0], np.eye(2)), "center"),
    ],
)
def test_bad_supports(make, cause):
    with pytest.raises(wdro.ModelError, match=cause):
        make()
