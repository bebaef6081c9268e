"""Learn functions on graphs, point clouds and manifolds by filtered hyperinterpolation."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that `graphfh --help` waits for no numerical library.
_HOMES = {
    "InputError": "_errors",
    "TrustWarning": "_errors",
    "Space": "spaces._base",
    "Basis": "spaces._base",
    "Rule": "spaces._rule",
    "Graph": "spaces._graph",
    "PointCloud": "spaces._cloud",
    "Mesh": "spaces._mesh",
    "Torus": "spaces._torus",
    "Sphere": "spaces._sphere",
    "Cube": "spaces._cube",
    "Ball": "spaces._ball",
    "Simplex": "spaces._simplex",
    "Grassmannian": "spaces._grassmannian",
    "Product": "spaces._product",
    "Moments": "fitting._moments",
    "FHRegressor": "estimators._regressor",
    "FHClassifier": "estimators._classifier",
    "LaplacianEigenmap": "estimators._eigenmap",
    "save": "io._model_file",
    "load": "io._model_file",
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
