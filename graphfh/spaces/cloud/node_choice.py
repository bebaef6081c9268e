"""From a user's rows to the nodes of a cloud."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from graphfh.base.errors import InputError
from graphfh.base.machine import slices
from graphfh.inputs import as_coordinates, lonlat_order
from graphfh.spaces.cloud.landmarks import ALL_POINTS, DEFAULT_LANDMARKS, Sample, spread_out
from graphfh.spaces.cloud.metrics import directions, refuse_distances
from graphfh.spaces.cloud.rings import thin_rings
from graphfh.spaces.cloud.sites import merge_sites
from graphfh.spaces.coordinates import lonlat_to_xyz
from graphfh.spaces.laplacian import Laplacian


class Nodes(NamedTuple):
    points: np.ndarray
    site_radius: float = 0.0  # a point so near a node is that node
    are_landmarks: bool = False


def sample_of(X: Any, lonlat: bool, metric: str, landmarks: int | None, seed: int) -> Sample:
    if isinstance(X, Sample):
        return X
    points, sample = embed(X, lonlat, metric), Sample.for_landmarks(landmarks, seed)
    for rows in slices(len(points), 2**18):
        sample = sample.including(points[rows])
    return sample


def choose_nodes(sample: Sample, scale: np.ndarray, lonlat: bool, landmarks: int | None) -> Nodes:
    """One for each site or, if those are too many, evenly spaced landmarks."""
    assert sample.points is not None
    count = landmarks or DEFAULT_LANDMARKS
    sites, radius = merge_sites(thin_rings(sample.points) if lonlat else sample.points, scale)
    # A sample of many rows that has shrunk to a few sites has met them all.
    is_whole = sample.complete or (radius > 0 and len(sites) <= count)
    if is_whole and len(sites) <= (landmarks or ALL_POINTS):
        return Nodes(sites[np.lexsort(sites.T[::-1])], radius)
    return Nodes(sites[spread_out(sites / scale, count)], radius, are_landmarks=True)


def embed(X: Any, lonlat: bool, metric: str = "euclidean") -> np.ndarray:
    """The rows that a cloud is made from, as points of a Euclidean space."""
    if lonlat:
        return lonlat_to_xyz(as_coordinates(X, (2,), lonlat_order))
    refuse_distances(points := as_coordinates(X))
    return directions(points, metric)


def merge_copies(points: np.ndarray, given: Laplacian) -> tuple[np.ndarray, Laplacian]:
    """The distinct points, and a user's Laplacian summed over each one's copies."""
    _, first, same = np.unique(points + 0.0, axis=0, return_index=True, return_inverse=True)
    keep, node = np.unique(first[same.ravel()], return_inverse=True)
    return points[keep], summed_over_copies(given, node)


def summed_over_copies(given: Laplacian, node: np.ndarray) -> Laplacian:
    """From a Laplacian on the rows, and each row's node."""
    if len(given.mass) != len(node):
        raise InputError(f"laplacian has {len(given.mass)} rows, but X has {len(node)}")
    merge = sparse.csr_array((np.ones(len(node)), (node, np.arange(len(node)))))
    stiffness = sparse.csr_array(merge @ given.stiffness @ merge.T)
    return Laplacian(stiffness, merge @ given.mass)
