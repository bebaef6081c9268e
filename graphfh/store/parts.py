"""A model as a folder of parts, each with the arrays of some nodes, and a manifest.

The manifest is written last, and names its parts. So a folder always holds one whole model.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from graphfh.base.errors import InputError
from graphfh.base.machine import require_memory
from graphfh.model import Batch
from graphfh.posterior import Posterior, TargetFit
from graphfh.spaces import Geometry, Laplacian, Space, Span, Surroundings
from graphfh.store.archive import read
from graphfh.store.schema import Record, built

MANIFEST = "manifest.npz"
# A whole model takes about so many times its files in memory, with its labels as Python's objects.
_UNPACKED = 4

# The fields that have a row for each node.
_OF_TARGETS = "blind", "variance", "feature_root", "smoothed_terms"
_OF_PARTS = {"bars": ("gap", "spacing", "local"), "sites": ("effects", "shares")}
_DIRECTIONS = "along.", "across."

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


def hollow(posterior: Posterior) -> tuple[Posterior, Arrays]:
    """Without its arrays on the nodes, and with geometries for its spans; and those arrays."""
    arrays: Arrays = {}

    def taken(owner: Any, prefix: str, names: tuple[str, ...]) -> Any:
        own = {name: getattr(owner, name, None) for name in names}
        arrays.update({prefix + name: array for name, array in own.items() if array is not None})
        return owner and replace(owner, **dict.fromkeys(names))

    def of_target(target: Any, prefix: str) -> TargetFit:
        if target.gram is not None:
            arrays[f"{prefix}load"] = target.gram.diagonal()
        if target.held_out is not None:
            target = target if target.is_grouped else _by_own_fold(target, posterior.seed)
            arrays[f"{prefix}held_out"] = np.hstack(target.held_out)
        parts = {name: taken(getattr(target, name), prefix, own) for name, own in _OF_PARTS.items()}
        target = replace(target, gram=None, held_out=None, span=target.span.space.geometry, **parts)
        return taken(target, prefix, _OF_TARGETS)

    def of_fit(fit: Any, prefix: str) -> Posterior:
        arrays[f"{prefix}coef"] = fit.basis.to_outer(fit.coef)
        more = {"parts": (*map(of_fit, fit.parts, _DIRECTIONS),)} if hasattr(fit, "parts") else {}
        targets = [*map(of_target, fit.targets, _prefixes(prefix, fit))]
        return replace(fit, basis=None, coef=np.empty((0, len(fit.level))), targets=targets, **more)

    return of_fit(posterior, ""), arrays


def _by_own_fold(target: Any, seed: int) -> TargetFit:
    """One held-out value a node. Its fold came from its number, which an excerpt does not keep."""
    numbers = target.span.space.ordinals
    folds = Batch.unlabelled(numbers[:, None] + 0.0).folds(seed, len(target.held_out))
    own = target.held_out[folds, np.arange(len(numbers))]
    return replace(target, held_out=own[None], held_slopes=target.held_slopes.mean(axis=0)[None])


def filled(posterior: Posterior, arrays: Arrays, span_of: Callable[[Any], Span]) -> Posterior:
    """The reverse of `hollow`, on any nodes."""

    def given(owner: Any, prefix: str, names: tuple[str, ...]) -> Any:
        return owner and replace(owner, **{name: arrays.get(prefix + name) for name in names})

    def of_target(target: Any, prefix: str) -> TargetFit:
        own = {name: given(getattr(target, name), prefix, own) for name, own in _OF_PARTS.items()}
        if (load := arrays.get(f"{prefix}load")) is not None:
            own["gram"] = sparse.diags_array(load, format="csr")
        if (held := arrays.get(f"{prefix}held_out")) is not None:
            own["held_out"] = np.array(np.hsplit(held, held.shape[1] // len(target.spread)))
        return given(replace(target, span=span_of(target.span), **own), prefix, _OF_TARGETS)

    def of_fit(fit: Any, prefix: str) -> Posterior:
        more = {"parts": (*map(of_fit, fit.parts, _DIRECTIONS),)} if hasattr(fit, "parts") else {}
        if "unreached" in arrays:  # of format version 2
            more["guards"] = (replace(fit.guards[0], unreached=arrays["unreached"]),)
        targets = [*map(of_target, fit.targets, _prefixes(prefix, fit))]
        coef = arrays[f"{prefix}coef"]
        return replace(fit, basis=targets[0].span, coef=coef, targets=targets, **more)

    return of_fit(posterior, "")


def _prefixes(start: str, fit: Posterior) -> list[str]:
    """Of the names of each target's arrays."""
    return [start + f"{number}." * bool(number) for number in range(len(fit.targets))]


def assembled(
    manifest: dict[str, Any],
    arrays: Arrays,
    weights: sparse.csr_array | None = None,
    labels: list[Any] | None = None,
) -> tuple[Space, Posterior]:
    """The ordinary space and posterior on some nodes. Predictions need no `weights`."""
    size = len(arrays["coef"])
    weights = sparse.csr_array((size, size)) if weights is None else weights

    @cache
    def span_of(geometry: Geometry | None) -> Span:
        fields = manifest["space"] | ({"geometry": geometry} if geometry else {})
        if "inputs" not in arrays:
            return built(Record("Graph", _graph(fields, labels, weights))).nodes_under(None)
        fields |= {"kriging": Surroundings.KRIGING[geometry.extension]} if geometry else {}
        return built(Record("PointCloud", _cloud(fields, arrays, weights))).nodes_under(None)

    posterior = filled(manifest["posterior"], arrays, span_of)
    return posterior.basis.space, posterior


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
