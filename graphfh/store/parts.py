"""A model as a folder of parts, each with the arrays of some nodes, and a manifest.

The manifest is written last, and names its parts. So a folder always holds one whole model.
"""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.errors import InputError
from graphfh.base.machine import require_memory
from graphfh.posterior import Posterior
from graphfh.spaces import Laplacian, Space
from graphfh.store.archive import read
from graphfh.store.schema import Record, built

MANIFEST = "manifest.npz"
# A whole model takes about so many times its files in memory, with its labels as Python's objects.
_UNPACKED = 4

Arrays = dict[str, np.ndarray]


def read_manifest(folder: str | PathLike[str]) -> dict[str, Any]:
    if not Path(folder, MANIFEST).exists():
        raise InputError(
            f"{folder} is no model in parts: that is a folder with a {MANIFEST}, "
            "which `graphfh-mpi fit --partition` writes"
        )
    return read(Path(folder, MANIFEST), "manifest")


def read_part(folder: str | PathLike[str], manifest: dict[str, Any], number: int) -> dict[str, Any]:
    """Its `arrays`, and the `weights` of its nodes' edges."""
    name, count = manifest["parts"][number]
    part = read(path := Path(folder, Path(name).name), "part")
    if part["name"] != name or {len(array) for array in part["arrays"].values()} != {count}:
        raise InputError(f"{path} is not the part that {MANIFEST} lists")
    return part


def joined(folder: str | PathLike[str]) -> dict[str, Any]:
    """The content of a model file with all the parts, and the nodes in the usual order."""
    manifest = read_manifest(folder)
    size = sum(path.stat().st_size for path in Path(folder).glob("part-*.npz"))
    require_memory(_UNPACKED * size, f"all of {folder}", "use graphfh-mpi predict --partition")
    parts = [read_part(folder, manifest, number) for number in range(len(manifest["parts"]))]
    weights = sparse.vstack([part.pop("weights") for part in parts], format="csr")
    names = list(parts[0]["arrays"])
    arrays = {name: np.concatenate([part["arrays"].pop(name) for part in parts]) for name in names}
    numbers = arrays.pop("ordinal")
    order = np.argsort(numbers)
    arrays = {name: array[order] for name, array in arrays.items()}
    if "members" in arrays:
        arrays["members"] = numbers[arrays["members"]]
    labels = node_labels(arrays["key"], arrays["name"]) if "key" in arrays else None
    space, posterior = assembled(manifest, arrays, weights[order][:, order], labels)
    model, fitted = manifest["model"], {"space": space, "posterior": posterior}
    parameters = model["parameters"] | {"space": space}
    return model | {"parameters": parameters, "fitted": model["fitted"] | fitted}


def node_labels(keys: np.ndarray, names: np.ndarray) -> list[Any]:
    """A whole number is its own key. Other labels have a negative one, and a name in UTF-8."""
    pairs = zip(keys.tolist(), names.tolist(), strict=True)
    return [key if key >= 0 else name.decode() for key, name in pairs]


def assembled(
    manifest: dict[str, Any],
    arrays: Arrays,
    weights: sparse.csr_array | None = None,
    labels: list[Any] | None = None,
) -> tuple[Space, Posterior]:
    """The ordinary space and posterior on some nodes. Predictions need no `weights`."""
    size = len(arrays["coef"])
    weights = sparse.csr_array((size, size)) if weights is None else weights
    if "inputs" in arrays:
        fields = _cloud(manifest["space"], arrays, weights)
    else:
        fields = _graph(manifest["space"], labels, weights)
    space = built(Record("PointCloud" if "inputs" in arrays else "Graph", fields))
    span, (target,) = space.span_of_sums(space.basis), manifest["posterior"].targets
    own = {name: arrays.get(name) for name in ("variance", "blind")}
    if "load" in arrays:
        own["gram"] = sparse.diags_array(arrays["load"], format="csr")
        own["held_out"] = arrays["held_out"][None]
        on_nodes = {name: arrays.get(name) for name in ("gap", "spacing", "local")}
        own["bars"] = replace(target.bars, **on_nodes)
    targets = [replace(target, span=span, **own)]
    posterior = manifest["posterior"]
    if "unreached" in arrays:  # of format version 2
        posterior = replace(
            posterior, guards=(replace(posterior.guards[0], unreached=arrays["unreached"]),)
        )
    return space, replace(posterior, basis=span, coef=arrays["coef"], targets=targets)


def _graph(fields: dict[str, Any], labels: list[Any] | None, weights: Any) -> dict[str, Any]:
    size = weights.shape[0]
    return fields | {
        "labels": None if labels is None or labels == list(range(size)) else labels,
        "given": Laplacian.of_weights(weights, np.ones(size)),
        "measure_is_free": True,
    }


def _cloud(fields: dict[str, Any], arrays: Arrays, weights: Any) -> dict[str, Any]:
    return fields | {
        "inputs": arrays["inputs"],
        "members": arrays["members"][:, : fields["members"]],
        "neighbours": arrays["members"][:, : fields["neighbours"]],
        "laplacian": Laplacian.of_weights(weights, arrays["mass"]),
        "spacing": arrays["resolution"],
        "reach": arrays["reach"],
        "given": None,
        "on_landmarks": False,
        "site_radius": 0.0,
        "strands": None,
    }
