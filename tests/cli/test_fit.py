import shlex
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import graphfh as fh
from graphfh.cli import main
from graphfh.io.meshes.mesh_file import write_mesh
from tests.benchmarks.sets import icosphere

ROADS = "sensors.csv --graph roads.csv --edge-length km"
FIXED = "--filter 'matern(smoothness=2, alpha=10, kappa=0)'"


def text(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def test_any_encoding_can_be_named_and_the_report_says_which_was_used(graphfh, examples):
    rows = "".join(f"Пермь {i},{i % 6},{i // 6},{i}\n" for i in range(30))
    (examples / "ru.csv").write_bytes(f"город,x,y,вес\n{rows}".encode("cp1251"))
    report = graphfh("fit ru.csv --target вес --encoding windows-1251 --predictions out.csv")
    assert "read as cp1251" in report["notes"][0]
    assert "\nПермь 0,0,0,0," in (examples / "out.csv").read_text("utf-8")


def test_a_graph_fit_equals_pythons_and_keeps_the_tables_cells(graphfh):
    report = graphfh(f"fit {ROADS} --target speed --predictions out.csv -o model.npz --plot a.png")
    table, out = pd.read_csv("sensors.csv"), pd.read_csv("out.csv")
    known, graph = table.dropna(), fh.Graph(fh.io.read_graph("roads.csv", length="km"))
    model = fh.FHRegressor(graph).fit(known.node, known.speed)
    np.testing.assert_allclose(out[["prediction", "std"]].T, model.predict(table.node, True))
    np.testing.assert_allclose(out.cv_residual.dropna(), model.cv_residual(known.node, known.speed))
    np.testing.assert_allclose(fh.load("model.npz").predict(table.node), out.prediction)
    assert text("out.csv").iloc[:, :4].equals(text("sensors.csv"))
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert report["targets"] == graphfh("info model.npz")["targets"]
    assert report["targets"][0]["validation_rmse"] < 0.3 * report["targets"][0]["mean_rmse"]


@pytest.mark.slow
def test_unlabelled_rows_shape_a_cloud_and_the_printed_settings_refit_it(graphfh, capsys):
    assert main(["fit", "terrain.csv", "--target", "height", "--predictions", "tuned.csv"]) == 0
    lines = capsys.readouterr().out.splitlines()
    (settings,) = [line.removeprefix("Settings") for line in lines if line.startswith("Settings")]
    graphfh(f"fit terrain.csv --target height --predictions again.csv {settings}")
    table = pd.read_csv("terrain.csv")
    X, known = table[["x", "y"]].to_numpy(), table.height.notna()
    truth = fh.FHRegressor(fh.PointCloud(X)).fit(X[known], table.height[known]).predict(X)
    for name in ("tuned.csv", "again.csv"):
        np.testing.assert_allclose(pd.read_csv(name).prediction, truth)
    assert any("predicting the mean" in line for line in lines)


def test_longitude_and_latitude_are_matched_by_name_in_any_order(graphfh):
    table = pd.read_csv("globe.csv")
    table.rename(columns={"lon": "Longitude ", "lat": "LAT"}).iloc[:, ::-1].to_csv(
        "b.csv", index=False
    )
    report = graphfh(
        f"fit globe.csv --target temperature {FIXED} -o model.npz --predictions a.out.csv"
    )
    graphfh(
        f"fit b.csv --coords lat,longitude --target temperature {FIXED} --predictions b.out.csv"
    )
    graphfh("predict model.npz b.csv -o c.out.csv")
    for name in "bc":
        np.testing.assert_allclose(*(pd.read_csv(f"{n}.out.csv").prediction for n in ("a", name)))
    assert "unit sphere" in report["notes"][0] and report["space"]["unit"] == "degrees"


@pytest.mark.parametrize(
    ("name", "space"),
    [
        ("torus", fh.Torus(2)),
        ("sphere", fh.Sphere()),
        ("sphere:1", fh.Sphere(1)),
        ("cube --bounds -3,1,0,2", fh.Cube(2, bounds=[(-3, 1), (0, 2)])),
        ("ball", fh.Ball(3)),
        ("simplex", fh.Simplex(2)),
        ("grassmannian:1,3", fh.Grassmannian(1, 3)),
    ],
)
def test_every_exact_space_has_a_name(graphfh, name, space):
    X = space.sample(300, 0).reshape(300, -1)
    y = space.basis(n_modes=3)(X)[:, 2]
    pd.DataFrame(X).add_prefix("c").assign(t=y).to_csv("in.csv", index=False)
    coords = ",".join(f"c{axis}" for axis in range(X.shape[1]))
    graphfh(f"fit in.csv --coords {coords} --target t --space {name} --degree 3 -o model.npz")
    assert fh.load("model.npz").space == space
    np.testing.assert_allclose(fh.load("model.npz").predict(X), y, atol=1e-7)


def test_a_mesh_takes_vertex_numbers_or_its_own_values_and_gives_them_back(graphfh):
    vertices, faces = icosphere(2)
    t = np.where(np.arange(162) % 2, vertices[:, 0], np.nan)
    write_mesh("ball.ply", vertices, faces, {"t": t})
    pd.DataFrame({"vertex": range(162), "t": t}).dropna().to_csv("values.csv", index=False)
    graphfh("fit values.csv --mesh ball.ply --target t --predictions a.vtk")
    graphfh("fit ball.ply --mesh ball.ply --target t --predictions b.ply")
    a, b = map(fh.io.read_mesh, ["a.vtk", "b.ply"])
    np.testing.assert_allclose(a.values["prediction"], vertices[:, 0], atol=0.01)
    np.testing.assert_allclose(a.values["std"], b.values["std"])
    np.testing.assert_array_equal(b.faces, faces)


def test_graphs_and_clouds_are_written_for_other_programs(graphfh):
    graphfh(f"fit {ROADS} --target speed {FIXED} --predictions out.csv -o model.npz")
    graphfh("predict model.npz sensors.csv -o out.graphml")
    graph, table = nx.read_graphml("out.graphml"), pd.read_csv("out.csv")
    assert [graph.nodes[node]["std"] for node in table.node] == pytest.approx(list(table["std"]))
    assert graph.number_of_edges() == len(pd.read_csv("roads.csv"))
    graphfh(f"fit terrain.csv --target height {FIXED} --predictions out.ply")
    cloud, table = fh.io.read_mesh("out.ply"), pd.read_csv("terrain.csv")
    assert np.nanstd(cloud.values["prediction"] - table.height) < 4


def test_a_text_target_classifies_and_its_classes_stay_text(graphfh):
    table = pd.read_csv("terrain.csv")
    truth = np.where(table.x > 1.5, "=east", "west")
    table.assign(height=np.where(table.index % 10, "", truth)).to_csv("sides.csv", index=False)
    report = graphfh(
        "fit sides.csv --target height --predictions out.csv --plot a.svg -o model.npz"
    )
    out = pd.read_csv("out.csv")
    assert np.mean(out.prediction == np.char.replace(truth, "=", "'=")) > 0.97
    assert report["targets"][0]["accuracy"] > 0.95 and out.probability.between(0.5, 1).all()
    assert fh.load("model.npz").predict([[2.9, 0.1]]) == ["=east"]


def test_a_node_in_no_edge_is_isolated_and_ids_stay_text(graphfh):
    Path("edges.csv").write_text("source,target\n007,7\n7,NA\nNA,d\n")
    Path("nodes.csv").write_text("t,node\n1,007\n,7\n3,NA\n,alone\n")
    report = graphfh("fit nodes.csv --graph edges.csv --target t --predictions out.csv")
    np.testing.assert_allclose(pd.read_csv("out.csv").prediction[[1, 3]], 2, atol=0.2)
    assert any("in no edge: 1" in note for note in report["notes"])
    assert sum("no label" in warning for warning in report["warnings"]) == 1


@pytest.mark.slow
def test_many_targets_equal_their_own_fits_and_fill_leaves_given_cells(graphfh):
    table = text("sensors.csv").rename(columns={"speed": "t1"})
    table["t2"] = np.where(table.index % 3, "", (table.x.astype(float) ** 2).map("{:.1e}".format))
    table.to_csv("sensors.csv", index=False)
    graphfh(f"fit {ROADS} --target 't*' --predictions both.csv")
    graphfh(f"fit {ROADS} --target t2 --predictions one.csv --no-std")
    graphfh(f"fit {ROADS} --target t1,t2 --predictions sensors.csv --fill")
    both, one, filled = pd.read_csv("both.csv"), pd.read_csv("one.csv"), text("sensors.csv")
    np.testing.assert_allclose(both.t2_prediction, one.prediction)
    assert "std" not in one and "t1_std" in both and filled.where(table != "", "").equals(table)
    np.testing.assert_allclose(filled.t2.astype(float), both.t2.fillna(both.t2_prediction))


def test_weights_groups_and_covariates_reach_the_fit(graphfh):
    table, rng = pd.read_csv("terrain.csv").dropna(), np.random.default_rng(0)
    table = table.assign(c=rng.random(len(table)), w=rng.random(len(table)), g=table.x // 0.3)
    table.assign(height=table.height + 30 * table.c).to_csv("in.csv", index=False)
    line = f"fit in.csv --target height --weights w --groups g --covariates c {FIXED} --seed 4"
    report = graphfh(f"{line} --predictions out.csv -o model.npz --plot a.png")
    out = pd.read_csv("out.csv")
    model = fh.FHRegressor(filter=shlex.split(FIXED)[1], covariates=["c"], random_state=4)
    model.fit(X := out[["x", "y", "c"]], out.height, out.w, out.g)
    np.testing.assert_allclose(out.cv_residual, model.cv_residual(X, out.height, out.g), atol=1e-6)
    (term,) = report["targets"][0]["covariates"]
    assert term["name"] == "c" and term["coefficient"] == pytest.approx(model.covariate_coef_[0])
    graphfh("predict model.npz in.csv -o new.csv")
    np.testing.assert_allclose(pd.read_csv("new.csv").prediction, model.predict(X))


def test_fill_values_and_skipped_rows_give_the_clean_twins_fit(graphfh):
    clean = Path("terrain.csv").read_text()
    Path("dirty.csv").write_text(clean.replace(",\n", ",-9999\n") + "1,2\nx,1,5\n1,1,high\n,1,5\n")
    graphfh(f"fit terrain.csv --target height {FIXED} --predictions a.csv")
    line = f"fit dirty.csv --target height {FIXED} --missing -9999 --skip-bad-rows"
    assert graphfh(f"{line} --predictions b.csv")["skipped_rows"] == {"dirty.csv": 4}
    a, b = (pd.read_csv(name).prediction for name in ("a.csv", "b.csv"))
    np.testing.assert_allclose(a, b[: len(a)])
    assert b[len(a) :].isna().tolist() == [True, False, True]


def test_a_folder_of_mixed_files_is_one_table(graphfh):
    table = pd.read_csv("terrain.csv")
    Path("parts").mkdir()
    table[:900].to_csv("parts/9.csv", index=False)
    table[900:].iloc[:, ::-1].to_parquet("parts/10.parquet", index=False)
    table[:0].to_csv("parts/11.csv.gz", index=False)
    Path("parts/12.csv").touch()
    Path("parts/_SUCCESS").touch()
    graphfh(f"fit terrain.csv --target height {FIXED} --predictions a.csv")
    graphfh(f"fit parts --target height {FIXED} --predictions b.csv")
    pd.testing.assert_frame_equal(pd.read_csv("a.csv"), pd.read_csv("b.csv"))


def test_a_dry_run_tells_the_sizes_and_writes_nothing(graphfh):
    report = graphfh(
        "fit terrain.csv --target height --dry-run --ranks 4 --landmarks 500 -o model.npz"
    )
    assert report["rows"] == pytest.approx(2153, rel=0.02) and report["plan"]["modes"] == 500
    assert report["plan"]["rows_per_rank"] == pytest.approx(2153 / 4, rel=0.1)
    assert not Path("model.npz").exists()
    line = "fit globe.csv --target temperature --dry-run --space sphere --degree 10"
    assert graphfh(line)["plan"]["modes"] == 20**2
