"""The files that version 1 of the format wrote: how each was made, and what is asked of it.

`python -m tests.released.kept` writes those that are missing, with their answers. Only graphfh
0.1.0 can do that, so run it with that release on the path.
"""

import io
import json
import os
import shlex
import shutil
import tempfile
import warnings
from contextlib import chdir, redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import graphfh as fh
from graphfh.cli import main
from tests.released import fits, records, samples
from tests.released.fits import Case

FOLDER = Path(__file__).with_name("version1")
RECORD = FOLDER / "recorded.json"


def header(path):
    with np.load(path) as archive:
        return json.loads(archive["header"].tobytes())


# Models that were fitted in Python.


def on_a_data_frame():
    case = fits.with_covariates(samples.cloud(50, 40), fits.SPARSE)
    X, new = (pd.DataFrame(rows, columns=list("xyuv")) for rows in (case.sample.X, case.sample.new))
    y = pd.DataFrame({"depth": case.sample.y, "speed": np.cos(case.sample.y)})
    sample = replace(case.sample, X=X, y=y, new=new)
    return Case(sample, case.settings | {"covariates": ["u", "v"]})


def tuned_for_a_smooth_and_a_rough_target():
    """Each takes its own Laplacian, so the model holds values on the nodes."""
    sample = samples.cloud(60, 55)
    x, y = sample.X.T
    smooth = 3 * np.sin(2 * x + y) + 0.02 * np.random.RandomState(31).standard_normal(55)
    return Case(replace(sample, y=np.c_[2.0 * (x > 0.5), smooth]), {})


class OnFewSubspaces(Case):
    """An approximate Grassmannian draws 8,000 points. Copies of 70 make a file of 60 kB."""

    def fit(self):
        def few(space, n, random_state=None):
            return np.resize(samples.projections(70, space.k, space.n), (n, space.n, space.n))

        with mock.patch.object(fh.Grassmannian, "sample", few):
            return super().fit()


def on_few_subspaces():
    case = fits.grouped(samples.grassmannian(2, 5), fits.ON_MODES)
    return OnFewSubspaces(case.sample, case.settings, case.arguments)


class Embedding(Case):
    def fit(self):
        return fh.LaplacianEigenmap(self.sample.space, n_components=3).fit(self.sample.X)

    def answers(self, model):
        return {"eigenvalues_": model.eigenvalues_, "transform": model.transform(self.sample.new)}


MODELS = {
    name: fits.CASES[name]
    for name in [
        "graph-names-sparse",
        "graph-pair-modes",
        "graph-unlabelled-component-sparse",
        "graph-short-range",
        "graph-grouped",
        "graph-classes",
        "graph-labelled_shards",
        "graph-filter-own",
        "graph-filter-smooth",
        "graph-filter-sharp",
        "graph-moments",
        "graph-times-circle",
        "cloud-laplacian-volume+rough",
        "cloud-lonlat-sparse",
        "cloud-pair-modes",
        "cloud-ambient5-modes",
        "landmarks-with_covariates",
        "mesh-faces-sparse",
        "circle-lstsq",
        "sphere-with_gaps",
        "sphere3-rule",
        "cube-lstsq",
        "ball-rule",
        "simplex-lstsq",
        "lines-lstsq",
        "planes-rule",
        "sphere-moments",
        "own-space",
        "quadrature-graph-measure",
        "quadrature-dealt_shards-torus",
    ]
} | {
    "data-frame": on_a_data_frame,
    "tuned-cloud": tuned_for_a_smooth_and_a_rough_target,
    "tuned-graph": lambda: Case(samples.graph(), {}),
    "subspace-cloud": on_few_subspaces,
    "eigenmap-cloud": lambda: Embedding(samples.cloud_of_the_rows(), {}),
    "eigenmap-sphere": lambda: Embedding(samples.sphere(2), {}),
}


def model_answers(name, model):
    """A file fixes its eigenvectors' signs and its tuning, so more is asked than of a fit."""
    case = MODELS[name]()
    with warnings.catch_warnings(action="ignore", category=fh.TrustWarning):
        found = case.answers(model)
    names = ["report_", "settings_", "validation_curve_", "classes_", "feature_names_in_"]
    found |= {name: getattr(model, name) for name in names if hasattr(model, name)}
    return found | ({"coef_": model.coef_[:6]} if hasattr(model, "coef_") else {})


# Models that the command fitted, and the sums made like them. All run in a folder of these tables.


def write_tables():
    xy, W = samples.nearest_neighbours(60)
    edges = W.tocoo()
    table = pd.DataFrame({"source": edges.row, "target": edges.col, "weight": edges.data})
    table.round(3).to_csv("edges.csv", index=False)
    rng, height = np.random.RandomState(30), samples.target(xy)
    rain = rng.standard_normal(60)
    columns = {
        "node": np.arange(60),
        "x": xy[:, 0],
        "y": xy[:, 1],
        "lon": 80 * xy[:, 0],
        "lat": 60 * xy[:, 1],
        "rain": rain,
        "trust": rng.uniform(0.5, 2, 60),
        "survey": np.arange(60) // 3,
        "height": np.where(np.arange(60) % 6, height + rain / 2, np.nan),
        "depth": np.where(np.arange(60) % 7, samples.target(xy, seed=1), np.nan),
        "soil": np.where(np.arange(60) % 5, np.where(height > 3, "sand", "clay"), ""),
    }
    table = pd.DataFrame(columns).round(3)
    for name, rows in {"all": np.s_[:], "first": np.s_[:25], "second": np.s_[25:]}.items():
        table[rows].to_csv(f"{name}.csv", index=False)
    table[::5].to_csv("some.csv", index=False)


# Merging and resuming fit anew, so these settings leave nothing to the tuner.
SPARSE = "--filter 'matern(smoothness=2, alpha=3, kappa=0.3)'"
ON_GRAPH, ON_CLOUD = "--graph edges.csv --node node", "--coords x,y"
ON_SPHERE = "--space sphere --coords lon,lat --groups survey --degree 2 --filter heat"
COMMANDS = {
    "graph": f"{ON_GRAPH} --target height,depth --laplacian degree {SPARSE}",
    "classes": f"{ON_GRAPH} --target soil --laplacian uniform --modes 12 --filter flattop",
    "cloud": f"{ON_CLOUD} --target height --covariates rain --weights trust --groups survey "
    f"--landmarks 25 --laplacian volume {SPARSE}",
    "ambient": f"{ON_CLOUD} --target depth --laplacian ambient9 "
    "--filter 'matern(smoothness=1, alpha=30, kappa=0)'",
    "sphere": f"{ON_SPHERE} --target height",
    "tuned": "--coords lon,lat --target depth",
}
SUMS = ["graph", "classes", "cloud", "ambient", "sphere"]
MAPS = ["sphere", "tuned"]


def run(line):
    """The report of a command that must succeed."""
    with redirect_stdout(io.StringIO()) as printed:
        status = main([*shlex.split(line), "--json"])
    assert status == 0, line
    return json.loads(printed.getvalue())


def predicted(model, where="some.csv"):
    """The columns that `graphfh predict` adds to a table, or writes for a grid."""
    run(f"predict {model} {where} -o out.csv")
    given = [] if where.startswith("--grid") else pd.read_csv(where).columns
    return pd.read_csv("out.csv").drop(columns=given).to_dict("list")


def command_answers(name, model):
    found = {"info": run(f"info {model}"), "predict": predicted(model)}
    if name in MAPS:
        found["map"] = predicted(model, "--grid 30 --region 0,180,-30,90")
    return found


def refitted(report, model):
    """What a merged or resumed fit must keep."""
    errors = [target["validation_rmse"] for target in report["targets"]]
    return {"rows": report["rows"], "validation_rmse": errors, "predict": predicted(model)}


def merged(*parts):
    return refitted(run(f"merge {' '.join(parts)} -o merged.npz"), "merged.npz")


# Checkpoints of a job that died part of the way through its table.

CHECKPOINTS = {
    "cloud": f"{ON_CLOUD} --landmarks 25 --laplacian volume {SPARSE}",
    "sphere": ON_SPHERE,
}
# Sums are first saved after 2**18 rows.
LONG_ROWS = 300_000


def write_long_table(replacing=None):
    """A checkpoint knows its table by the name, size, time and first 4 kB, which never vary here.

    `replacing` maps row numbers to other text for the target, of the same width.
    """
    xy = samples.nearest_neighbours(60)[0]
    places = [f"{x:.3f},{y:.3f},{80 * x:.1f},{60 * y:.1f}" for x, y in xy]
    levels = np.round(100 * samples.target(xy)).astype(int)
    rows = np.arange(LONG_ROWS)
    values = (levels[rows % 60] + rows // 3000 + rows * 7 % 53).tolist()
    cells = [f"{value / 100:.2f}" for value in values]
    for row, text in (replacing or {}).items():
        assert len(text) == len(cells[row])
        cells[row] = text
    lines = [f"{places[row % 60]},{row % 20},{cell}\n" for row, cell in enumerate(cells)]
    Path("long.csv").write_bytes("".join(["x,y,lon,lat,survey,height\n", *lines]).encode())
    os.utime("long.csv", (1_700_000_000, 1_700_000_000))


def fit_line(flags):
    return f"fit long.csv --target height {flags} --checkpoint saved -o resumed.npz"


def resumed(flags):
    return refitted(run(fit_line(flags)), "resumed.npz")


# Writing the files.


def keep_model(name):
    with warnings.catch_warnings(action="ignore", category=fh.TrustWarning):
        model = MODELS[name]().fit()
    fh.save(model, FOLDER / f"{name}.npz")
    return model_answers(name, model)


def keep_command(name):
    run(f"fit all.csv {COMMANDS[name]} -o model.npz")
    shutil.copy("model.npz", FOLDER / f"command-{name}.npz")
    return command_answers(name, "model.npz")


def keep_sums(name):
    shutil.copy(FOLDER / f"command-{name}.npz", "model.npz")
    for part in ("first", "second"):
        run(f"moments {part}.csv --like model.npz -o {part}.npz")
        shutil.copy(f"{part}.npz", FOLDER / f"sums-{name}-{part}.npz")
    return merged("first.npz", "second.npz")


def keep_checkpoint(flags, folder):
    write_long_table()
    whole = resumed(flags)
    # Keep the set-up, and sum again until a bad last row stops the job.
    for path in Path("saved").glob("sums-*"):
        path.unlink()
    write_long_table({LONG_ROWS - 1: "oops"})
    assert main(shlex.split(fit_line(flags))) == 1
    shutil.move("saved", folder)
    return whole


def keep_all():
    assert fh.__version__ == "0.1.0"
    jobs = {name: partial(keep_model, name) for name in MODELS}
    jobs |= {f"command-{name}": partial(keep_command, name) for name in COMMANDS}
    jobs |= {f"sums-{name}": partial(keep_sums, name) for name in SUMS}
    for name, flags in CHECKPOINTS.items():
        jobs[f"checkpoint-{name}"] = partial(keep_checkpoint, flags, FOLDER / f"checkpoint-{name}")
    kept = records.read(RECORD) if RECORD.exists() else {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_tables()
        records.write(RECORD, {name: kept.get(name) or job() for name, job in jobs.items()})


if __name__ == "__main__":
    keep_all()
