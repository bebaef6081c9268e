import numpy as np
import pandas as pd
import pytest

from tests.benchmarks.sets import split


@pytest.mark.parametrize(
    "name", ["pems", "us_county", "chameleon", "california_housing", "fsaverage5"]
)
def test_blanked_targets_are_filled_better_than_by_the_mean(graphfh, real_data, name):
    folder = real_data / name
    file, options = "points.csv", ""
    if (folder / "edges.csv").exists():
        file, options = "nodes.csv", f"--graph {folder / 'edges.csv'}"
    if (folder / "mesh.ply").exists():
        file, options = "values.csv", f"--mesh {folder / 'mesh.ply'}"
    table = pd.read_csv(folder / file, dtype={"node": str})
    target = "target" if "target" in table else table.columns[-1]
    labelled = np.flatnonzero(table[target].notna())
    test = labelled[split(len(labelled), 0)[1]]
    truth = table[target][test]
    table.assign(**{target: table[target].drop(test)}).to_csv("in.csv", index=False)
    graphfh(f"fit in.csv {options} --target {target} --predictions out.csv")
    out = pd.read_csv("out.csv").loc[test]
    assert np.sqrt(np.mean((out.prediction - truth) ** 2)) < 0.8 * truth.std()
    assert 0.8 < np.mean(abs(out.prediction - truth) < 1.645 * out["std"]) < 0.96


def test_five_shifted_sensors_have_among_the_ten_largest_residuals(graphfh, real_data):
    table = pd.read_csv(real_data / "pems/nodes.csv")
    broken = np.random.default_rng(0).choice(table.dropna().index, 5, replace=False)
    table.loc[broken, "target"] += 80
    table.to_csv("in.csv", index=False)
    graphfh(f"fit in.csv --graph {real_data}/pems/edges.csv --target target --predictions out.csv")
    assert set(broken) <= set(pd.read_csv("out.csv").cv_residual.abs().nlargest(10).index)


def test_cora_is_classified(graphfh, real_data):
    report = graphfh(
        f"fit {real_data}/cora/nodes.csv --graph {real_data}/cora/edges.csv --target target"
    )
    assert report["targets"][0]["accuracy"] > 0.84 and len(report["targets"][0]["classes"]) == 7


def test_the_co2_map_has_no_seam_and_an_empty_south_cap(graphfh, real_data):
    graphfh(
        f"fit {real_data}/airs_co2/points.csv --target co2 --space sphere --degree 12 -o model.npz"
    )
    graphfh("predict model.npz --grid 1 -o map.parquet --no-std")
    grid = pd.read_parquet("map.parquet").pivot(index="lat", columns="lon", values="prediction")
    steps = abs(grid - np.roll(grid, 1, axis=1))
    assert steps[-179.5].max() < steps.max().quantile(0.99) and steps.loc[89.5].max() < 0.02
    assert grid.loc[:-70].isna().all(axis=None) and grid.loc[-55:].notna().mean(axis=None) > 0.99
