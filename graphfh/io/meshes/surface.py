"""What the mesh formats share: polygons as triangles, and vector values as columns."""

from collections.abc import Sequence

import numpy as np

# Vertices, triangles, and values on the vertices. A reader raises ValueError with the reason.
Surface = tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]


def triangulate(
    sizes: Sequence[int] | np.ndarray, corners: Sequence[int] | np.ndarray
) -> np.ndarray:
    """Each polygon as a fan from its first corner. Points and lines give no triangle."""
    sizes, given = np.asarray(sizes, np.int64), np.asarray(corners)
    corners = given.astype(np.int64)
    if (corners != given).any():
        raise ValueError("a face has a vertex number that is not whole")
    if (sizes < 0).any() or (sizes > len(corners)).any() or sizes.sum() != len(corners):
        raise ValueError("its faces do not have as many corners as they claim")
    fans = np.maximum(sizes - 2, 0)
    first = np.repeat(np.cumsum(sizes) - sizes, fans)
    step = np.arange(len(first)) - np.repeat(np.cumsum(fans) - fans, fans)
    return corners[np.column_stack([first, first + step + 1, first + step + 2])]


def scalar_columns(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A vector `v` becomes `v_0`, `v_1` and so on."""
    columns = {}
    for name, value in values.items():
        value = np.asarray(value)
        flat = value.reshape(len(value), int(np.prod(value.shape[1:])))
        for i, column in enumerate(flat.T if len(flat) or flat.shape[1] == 1 else []):
            columns[name if flat.shape[1] == 1 else f"{name}_{i}"] = column
    return columns


def check_count(count: int, available: int, what: str) -> None:
    """Refuse a header's claim before anything of that size is made."""
    if not 0 <= count <= available:
        raise ValueError(f"it claims {count:,} {what} but is too short for them")
