"""Learn functions on graphs, point clouds and manifolds by filtered hyperinterpolation."""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

# Names load on first use, so that `graphfh --help` waits for no numerical library.
_NAMES = {
    "base.errors": "InputError TrustWarning",
    "spaces": "Space Basis Rule Graph PointCloud Mesh Torus Sphere Cube Ball Simplex "
    "Grassmannian Product",
    "model": "Moments",
    "estimators": "FHRegressor FHClassifier LaplacianEigenmap",
    "store": "save load",
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names.split()}
_MODULES = ["datasets", "eigen", "filters", "io", "plot", "quadrature", "theory"]
__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'graphfh' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
