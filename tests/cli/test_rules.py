"""`weights` and `place`."""

import numpy as np
import pandas as pd
import pytest


def test_weights_integrate_a_polynomial_from_the_rows_that_have_it(graphfh):
    table = pd.read_csv("globe.csv")
    table["z4"] = (np.sin(np.radians(table.lat)) ** 4).where(table.index % 7 > 0)
    table.to_csv("in.csv", index=False)
    rule = graphfh("weights in.csv --space sphere --degree 6 --target z4 -o out.csv")["rule"]
    out = pd.read_csv("out.csv")
    assert rule["integrals"]["z4"] == pytest.approx(1 / 5, abs=1e-10)
    assert (out.weight * out.z4).sum() == pytest.approx(1 / 5, abs=1e-10)
    assert out.weight.isna().equals(out.z4.isna()) and out.weight.min() >= 0
    assert 0.7 < rule["marcinkiewicz_zygmund"]["lower"] < 1 < rule["marcinkiewicz_zygmund"]["upper"]


def test_weights_on_a_cloud_are_its_cells_and_kernel_weights_sum_to_one(graphfh):
    graphfh("weights terrain.csv -o cells.csv")
    cells = pd.read_csv("cells.csv")
    lake = np.pi * 0.45**2
    assert cells.weight @ cells.x == pytest.approx((6 * 1.5 - 2 * lake) / (6 - lake), abs=0.02)
    graphfh("weights globe.csv --space sphere --kernel 2 --degree 12 -o out.csv")
    assert pd.read_csv("out.csv").weight.sum() == pytest.approx(1)


def test_place_chooses_among_the_unlabelled_rows(graphfh):
    graphfh("place sensors.csv --graph roads.csv --target speed -m 12 -o next.csv")
    chosen, table = pd.read_csv("next.csv"), pd.read_csv("sensors.csv", index_col="node")
    assert chosen.node.nunique() == 12 and table.speed[chosen.node].isna().all()
    assert chosen.weight.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("line", "columns"),
    [
        ("--graph roads.csv", ["node"]),
        ("--space torus:3", ["x1", "x2", "x3"]),
        ("globe.csv --space sphere --target temperature", ["lon", "lat"]),
        ("terrain.csv", ["x", "y"]),
    ],
)
def test_place_writes_points_in_the_inputs_own_terms(graphfh, line, columns):
    pd.read_csv("globe.csv", nrows=20).to_csv("globe.csv", index=False)
    graphfh(f"place {line} -m 4 -o next.csv")
    chosen = pd.read_csv("next.csv")
    assert list(chosen) == [*columns, "weight"] and len(chosen.drop_duplicates()) == 4
