import numpy as np
import pandas as pd
import pytest

import graphfh as fh

FIXED = "--filter 'matern(smoothness=2, alpha=10, kappa=0)'"


def test_a_grid_holds_the_models_values_and_is_empty_far_from_data(graphfh):
    graphfh(f"fit terrain.csv --target height {FIXED} -o model.npz")
    graphfh("predict model.npz --grid 0.1 --region -1,3,0,2 -o map.parquet")
    grid = pd.read_parquet("map.parquet")
    assert grid.x[:2].tolist() == [-0.95, -0.85] and len(grid) == 40 * 20
    known, lake = grid.dropna(), np.hypot(grid.x - 2, grid.y - 1)
    np.testing.assert_allclose(
        known.iloc[:, 2:].T, fh.load("model.npz").predict(known[["x", "y"]].to_numpy(), True)
    )
    assert grid.prediction[(grid.x < -0.4) | (lake < 0.1)].isna().all()
    assert grid.prediction[(grid.x > 0) & (lake > 0.45)].notna().all()


@pytest.mark.parametrize("space", [FIXED, "--space sphere --degree 4"])
def test_a_global_grid_covers_the_globe_and_leaves_an_unobserved_cap_empty(graphfh, space):
    pd.read_csv("globe.csv").query("lat > -20").to_csv("north.csv", index=False)
    graphfh(f"fit north.csv --target temperature {space} -o model.npz")
    graphfh("predict model.npz --grid 5 -o map.csv --no-std")
    grid = pd.read_csv("map.csv")
    assert list(grid) == ["lon", "lat", "prediction"] and len(grid) == 72 * 36
    assert grid.query("lat < -60").prediction.isna().all()
    assert grid.query("lat > -20").prediction.notna().all()
    graphfh("predict model.npz --grid 5 --region 170,-170,0,5 -o pacific.csv")
    assert pd.read_csv("pacific.csv").lon.tolist() == [172.5, 177.5, 182.5, 187.5]


def test_a_model_from_python_predicts_on_tables_and_grids(graphfh):
    X = fh.Ball(2).sample(300, 0)
    fh.save(fh.FHRegressor(fh.Ball(2), degree=1).fit(X, X[:, 0]), "disc.npz")
    graphfh("predict disc.npz --grid 0.25 -o map.csv")
    grid = pd.read_csv("map.csv")
    np.testing.assert_allclose(
        grid.prediction, grid.x1.where(np.hypot(grid.x1, grid.x2) <= 1), atol=1e-9
    )
    table = pd.DataFrame(X, columns=["a", "b"])
    fh.save(fh.FHRegressor(fh.Ball(2), degree=1).fit(table, table.a), "named.npz")
    table[["b", "a"]].to_csv("new.csv", index=False)
    for line in ("named.npz new.csv", "disc.npz new.csv --coords a,b"):
        graphfh(f"predict {line} -o out.csv")
        np.testing.assert_allclose(pd.read_csv("out.csv").prediction, table.a, atol=1e-9)
