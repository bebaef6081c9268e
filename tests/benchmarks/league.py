"""CRPS, cover and time of default fits over many kinds of data and of gap. It judges changes.

    python tests/benchmarks/league.py [WORDS] [--record FILE] [--against FILE]

A cloud is fitted twice: alone on its training rows, and together with the points to predict. To
compare two versions, record one and run the other against that file.
"""

import argparse
import json
import os
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import cKDTree
from scipy.stats import norm

import graphfh as fh

DATA = Path(os.environ.get("GRAPHFH_DATA", "no data"))


class Split(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    hidden: np.ndarray
    lonlat: bool = False
    graph: object = None


def scattered(count, share):
    return np.random.default_rng(8).random(count) < share


def holes(X, count):
    """The quarter of the points that lies nearest to some of them."""
    apart = cKDTree(np.random.default_rng(7).choice(X, count)).query(X)[0]
    return apart < np.quantile(apart, 0.25)


def survey(name, columns, gaps, lonlat=False, rows=None, scale=None):
    """`columns` are the coordinates and then the target. `gaps` is a count of holes, or a share."""
    table = pd.read_csv(DATA / name / "points.csv")
    columns = columns or list(table.columns)
    is_own_gap = table[columns[-1]].isna()
    if "truth" in table:
        table[columns[-1]] = table[columns[-1]].fillna(table.truth)
    table = table.assign(own=is_own_gap).dropna(subset=columns)
    table = table.query(rows) if rows else table
    X, y = table[columns[:-1]].to_numpy(float), table[columns[-1]].to_numpy(float)
    if isinstance(gaps, str):
        hidden = table.eval(gaps).to_numpy()
    else:
        hidden = holes(X, gaps) if gaps >= 1 else scattered(len(X), gaps)
    return Split(X, scale(y) if scale else y, hidden, lonlat)


def network(name, share):
    nodes, edges = (
        pd.read_csv(DATA / name / f"{part}.csv", dtype=str) for part in ("nodes", "edges")
    )
    ends = [pd.Index(nodes.node).get_indexer(edges.iloc[:, end]) for end in (0, 1)]
    links = sparse.csr_array((np.ones(len(edges)), ends), (len(nodes),) * 2)
    known = nodes.dropna(subset="target")
    hidden = scattered(len(known), share) if share else known.node.str[1].isin([*"147"]).to_numpy()
    return Split(
        known.index.to_numpy(),
        known.target.to_numpy(float),
        hidden,
        graph=1.0 * (links + links.T > 0),
    )


def roll():
    rng = np.random.default_rng(7)
    angle, height = rng.uniform(4, 26, 3000), rng.uniform(0, 15, 3000)
    X = np.column_stack([angle * np.sin(angle), angle * np.cos(angle), height])
    return Split(
        X, np.cos(angle / 2) + height / 10 + rng.normal(0, 0.1, 3000), scattered(3000, 0.8)
    )


def inlet():
    """A square with a slit, across which the target jumps."""
    rng = np.random.default_rng(7)
    X = rng.uniform(-1, 1, (2500, 2))
    X = X[(abs(X[:, 1]) > 0.09) | (X[:, 0] < 0)]
    y = np.arctan2(X[:, 1], -X[:, 0]) * np.hypot(*X.T) + rng.normal(0, 0.1, len(X))
    return Split(X, y, scattered(len(X), 0.4))


ARGO, ATLANTIC = ["lon", "lat", "temp100"], "(lon % 360 > 280) and lat > -30"
MADE = {"roll": roll, "inlet": inlet}
REAL = {
    "heaton clouds": lambda: survey("heaton", ["x", "y", "temp"], "own"),
    "heaton holes": lambda: survey("heaton", ["x", "y", "temp"], 12, rows="index > 115_000"),
    "argo floats": lambda: survey("argo", ARGO, "float % 5 == 2", True, ATLANTIC),
    "argo scattered": lambda: survey("argo", ARGO, 0.3, True, ATLANTIC),
    "california scattered": lambda: survey("california_housing", None, 0.6, True),
    "california holes": lambda: survey("california_housing", None, 40, True),
    "airs holes": lambda: survey("airs_co2", None, 40, True),
    "cortex scattered": lambda: survey("fsaverage5", None, 0.6),
    "cortex holes": lambda: survey("fsaverage5", None, 40),
    "sic97": lambda: survey("sic97", ["x", "y", "rainfall"], "own"),
    "meuse": lambda: survey("meuse", ["x", "y", "zinc"], 0.4, scale=np.log),
    "pems": lambda: network("pems", 0.3),
    "county scattered": lambda: network("us_county", 0.6),
    "county states": lambda: network("us_county", None),
    "chameleon": lambda: network("chameleon", 0.6),
    "twitch": lambda: network("twitch_engb", 0.6),
}


def scores(split, is_alone):
    X, y, hidden = split[:3]
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        if split.graph is None:
            space = fh.PointCloud(X[~hidden] if is_alone else X, lonlat=split.lonlat)
        else:
            space = fh.Graph(split.graph)
        mean, std = fh.FHRegressor(space).fit(X[~hidden], y[~hidden]).predict(X[hidden], True)
    z = (y[hidden] - mean) / std
    crps = std * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - 1 / np.sqrt(np.pi))
    cover = np.mean(abs(z) < norm.ppf(0.95))
    return {"crps": crps.mean(), "cover": cover, "seconds": time.process_time() - start}


def played(words=(), before=None):
    """Each fit's scores, printed as they come."""
    found = {}
    for name, make in (MADE | (REAL if DATA.is_dir() else {})).items():
        if words and not any(word in name for word in words):
            continue
        split = make()
        for way in ("alone", "together")[split.graph is not None :]:
            key = f"{name}, {way}"
            own = found[key] = scores(split, way == "alone")
            line = "{:32} CRPS {crps:<10.4g} cover {cover:.1%} {seconds:6.1f} s".format(key, **own)
            ratio = f"  {own['crps'] / before[key]['crps']:.3f}" if before and key in before else ""
            print(line + ratio, flush=True)
    return found


def mean_ratio(pairs):
    return float(np.exp(np.mean([np.log(a["crps"] / b["crps"]) for a, b in pairs])))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*", help="run the fits whose names hold any of these")
    parser.add_argument("--record", type=Path, help="write the scores here")
    parser.add_argument("--against", type=Path, help="compare with the scores written here")
    parser.add_argument("--small", action="store_true", help="one made set, to check the script")
    options = parser.parse_args()
    before = json.loads(options.against.read_text()) if options.against else {}
    found = played(["inlet"] if options.small else options.words, before)
    if options.record:
        options.record.write_text(json.dumps(found, indent=1))
    if alone := [key for key in found if key.endswith("alone")]:
        pairs = [(found[key], found[key.replace("alone", "together")]) for key in alone]
        print(f"CRPS alone over together: {mean_ratio(pairs):.3f}")
    if pairs := [(found[key], before[key]) for key in found if key in before]:
        seconds = np.sum([[a["seconds"], b["seconds"]] for a, b in pairs], axis=0)
        print(f"Over the record: CRPS {mean_ratio(pairs):.3f}, time {seconds[0] / seconds[1]:.2f}")


if __name__ == "__main__":
    main()
