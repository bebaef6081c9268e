"""Every kind of model, tuned in parts by the command, against the same command in one process."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from graphfh.cli import main
from tests.cluster.cases import sets

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")
GRAPH = "nodes.csv --node node --graph edges.csv"
CLOUD = "nodes.csv --coords x,y --laplacian volume"
FITS = {
    "covariates": f"{GRAPH} --target sloped --covariates z,kind",
    "bends": f"{GRAPH} --target bent --covariates z --correction bends",
    "counts": f"{GRAPH} --target count --exposure area --covariates z",
    "binomial": f"{GRAPH} --target hits --exposure trials --likelihood binomial",
    "tweedie": f"{GRAPH} --target rain --likelihood tweedie",
    "robust": f"{GRAPH} --target wild --likelihood robust",
    "lognormal": f"{GRAPH} --target amount --likelihood lognormal",
    "limits": f"{GRAPH} --target limited",
    "circular": f"{GRAPH} --target angle --likelihood circular",
    "classes": f"{GRAPH} --target class --classify --correction softmax",
    "few labels": f"{GRAPH} --target few --classify",
    "many targets": f"{GRAPH} --target {','.join(f'gene{n}' for n in range(9))}",
    "targets": f"{GRAPH} --target sloped,other",
    "groups": f"{GRAPH} --target sloped --groups region",
    "features": f"{GRAPH} --target sloped --features z,holed,kind",
    "revisits": "visits.csv --node node --graph islands.csv --target value",
    "modes": f"{GRAPH} --target sloped --covariates z --modes 30",
    "cloud": f"{CLOUD} --target sloped --covariates z",
    "counts on a cloud": f"{CLOUD} --target count --exposure area --likelihood poisson",
}
# It runs many commands, so that the ranks start only once.
SCRIPT = """
import json, shlex, sys
from mpi_runner.cli import main
for line in json.loads(sys.argv[1]):
    assert main(shlex.split(line)) == 0, line
"""


def write_survey(size=900):
    rng = np.random.default_rng(0)
    a, b, _, field, points = sets.surface(size, rng)
    size, noise = len(field), lambda scale=0.3: scale * rng.standard_normal(len(field))
    z, kind, area = noise(1), rng.choice([*"abc"], size), rng.uniform(1, 5, size)
    limited = field + noise()
    targets = {
        "sloped": field + 0.5 * z + (kind == "b") + noise(),
        "bent": field + np.cos(2 * z) + noise(),
        "count": rng.poisson(area * np.exp(0.7 * field + 0.3 * z)),
        "hits": rng.binomial(10, 1 / (1 + np.exp(-field))),
        "rain": rng.gamma(rng.poisson(np.exp(0.7 * field)) + 1e-9, 1).round(2),
        "wild": field + noise() + 10 * (rng.random(size) < 0.03),
        "amount": np.exp(field + noise()),
        "limited": np.where(limited < -0.5, "<-0.5", limited.round(3).astype(str)),
        "angle": (40 * field + noise(10)) % 360,
        "class": np.array(["low", "middle", "high"])[np.digitize(field + noise(), [-0.5, 0.5])],
    }
    table = (
        pd.DataFrame(targets)
        .astype(object)
        .mask(np.c_[rng.random(size) < 0.4] + np.zeros(len(targets), bool))
    )
    table["other"] = np.where(rng.random(size) < 0.5, np.nan, noise() - field)
    table["few"] = table["class"].dropna().groupby(table["class"]).head(4)
    for n in range(9):
        table[f"gene{n}"] = table.other + noise(n / 4)
    known = {"node": range(size), "x": points[:, 0], "y": points[:, 1], "z": z, "kind": kind}
    known |= {
        "area": area,
        "trials": 10,
        "holed": np.where(rng.random(size) < 0.1, np.nan, field + noise()),
    }
    table.assign(**known, region=points[:, 0] // 5).to_csv("nodes.csv", index=False)
    edges = pd.DataFrame({"source": a, "target": b})
    edges.to_csv("edges.csv", index=False)
    strip = points[:, 1] // 6
    edges[strip[a] == strip[b]].to_csv("islands.csv", index=False)
    nodes = rng.choice(np.flatnonzero(strip > 0)[::3], 600)
    values = (field + noise(0.5) + 2 * (strip % 2))[nodes] + noise()[:600]
    visits = {"node": np.r_[nodes, range(size)], "value": np.r_[values, np.nan * field]}
    pd.DataFrame(visits).to_csv("visits.csv", index=False)


def fit_line(name, where):
    """Trees are not served in parts."""
    off = "--correction off" * ("--correction" not in FITS[name])
    return f"fit {FITS[name]} {off} -o '{where}-{name}' --predictions '{where}-{name}.csv'"


def joint_lines(name, where):
    start = f"predict '{where}-{name}' nodes.csv"
    return [
        f"{start} --samples 100 -o '{where}-{name}-draws.csv'",
        f"{start} --mean-by region -o '{where}-{name}-means.csv'",
    ]


JOINT = ["covariates", "counts", "cloud"]


@pytest.fixture(scope="module")
def folder(mpirun, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(path := tmp_path_factory.mktemp("models"))
        write_survey()
        Path("script.py").write_text(SCRIPT)
        fits = [f"{fit_line(name, 'parts')} --partition" for name in FITS]
        joint = [f"{line} --partition" for name in JOINT for line in joint_lines(name, "parts")]
        for lines in fits[:5], fits[5:10], fits[10:], joint:
            mpirun(2, shlex.join(["script.py", json.dumps(lines)]))
    return path


def run(*lines):
    for line in lines:
        assert main(shlex.split(line)) == 0


def both(name):
    return (pd.read_csv(f"{where}-{name}.csv") for where in ("parts", "one"))


@pytest.mark.parametrize("name", FITS)
def test_a_model_in_parts_is_that_of_one_process(folder, monkeypatch, name):
    monkeypatch.chdir(folder)
    run(fit_line(name, "one"), f"predict 'parts-{name}' nodes.csv -o 'whole-{name}.csv'")
    (ours, theirs), whole = both(name), pd.read_csv(f"whole-{name}.csv")
    assert list(ours) == list(theirs)
    kinds = "prediction", "probability", "std", "cv_residual"
    for column in (each for each in theirs if each.endswith(kinds)):
        if theirs[column].dtype != float:
            assert ours[column].equals(theirs[column])
            continue
        unit = theirs[column].mean() if column.endswith("std") else theirs[column].std()
        assert np.sqrt(np.mean((ours[column] - theirs[column]) ** 2)) < 0.02 * unit, column
        if column in whole:  # one process reads the folder; every table ends with all the nodes
            np.testing.assert_allclose(whole[column], ours[column][-len(whole) :], atol=1e-8)


@pytest.mark.parametrize("name", JOINT)
def test_draws_and_regional_means_in_parts_are_those_of_one_process(folder, monkeypatch, name):
    monkeypatch.chdir(folder)
    run(*(line.replace("predict 'one-", "predict 'parts-") for line in joint_lines(name, "one")))
    ours, theirs = both(f"{name}-means")
    pd.testing.assert_frame_equal(ours, theirs, rtol=0.02)
    rows, _ = both(f"{name}-draws")
    draws, weights = rows.filter(like="sample_"), rows.area if name == "counts" else 1 + 0 * rows.x
    means = draws.groupby(rows.region).sum().div(weights.groupby(rows.region).sum(), axis=0)
    np.testing.assert_allclose(means.std(axis=1), theirs.standard_error, rtol=0.3)
    assert (abs(means.mean(axis=1).to_numpy() - theirs["mean"]) < theirs.standard_error / 2).all()
