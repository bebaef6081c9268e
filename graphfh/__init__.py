"""Learn functions on graphs, point clouds and manifolds by filtered hyperinterpolation."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that `graphfh --help` waits for no numerical library.
_HOMES = {
    "InputError": "errors",
    "TrustWarning": "errors",
    "Space": "spaces.base",
    "Basis": "spaces.base",
    "Rule": "spaces.rule",
    "Graph": "spaces.graph",
    "PointCloud": "spaces.cloud.point_cloud",
    "Mesh": "spaces.mesh",
    "Torus": "spaces.exact.torus",
    "Sphere": "spaces.exact.sphere",
    "Cube": "spaces.exact.cube",
    "Ball": "spaces.exact.ball",
    "Simplex": "spaces.exact.simplex",
    "Grassmannian": "spaces.exact.grassmannian",
    "Product": "spaces.product",
    "Moments": "fitting._moments",
    "FHRegressor": "estimators._regressor",
    "FHClassifier": "estimators._classifier",
    "LaplacianEigenmap": "estimators._eigenmap",
    "save": "store.models",
    "load": "store.models",
}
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
