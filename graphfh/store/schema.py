"""The names that files hold, and the classes and fields that stand for them today.

The names on the left are the file format, and never change without a migration. Those on the
right are the code's, and may change freely.
"""

from dataclasses import dataclass
from typing import Any

from graphfh import filters, model, posterior, spaces
from graphfh.base.stored import Stored, full_name
from graphfh.correction import Forest
from graphfh.engines import Covariance
from graphfh.estimators import FHClassifier, FHRegressor, LaplacianEigenmap, Layout
from graphfh.model import LIKELIHOODS, Bend, Moments, TableMoments
from graphfh.posterior import Directions, ErrorBars, Posterior, SiteLevels, Softmax, TargetFit
from graphfh.spaces import cloud, exact, filled
from graphfh.store.guards import GuardedPosterior, Guards
from graphfh.store.quasi_poisson import QuasiPoisson

ESTIMATORS = {
    "FHRegressor": FHRegressor,
    "FHClassifier": FHClassifier,
    "LaplacianEigenmap": LaplacianEigenmap,
}


def _fields(text: str) -> dict[str, str]:
    """'a b=c' says that the saved `a` is the field `a`, and that the saved `b` is the field `c`."""
    return {item.partition("=")[0]: item.rpartition("=")[2] for item in text.split()}


FITTED = _fields(
    "posterior=posterior_ layout=layout_ space=space_ report=report_ classes=classes_ "
    "basis=basis_ mixing=_mixing n_features_in=n_features_in_ feature_names_in=feature_names_in_"
)
_CLOUD = (
    "lonlat dim centre=_centre scale=_scale inputs=_inputs neighbours=_neighbours members=_members "
    "given=_given is_tunable=_is_tunable on_landmarks=_on_landmarks geometry=_geometry "
    "laplacian=_laplacian kriging=_kriging spacing=_spacing reach=_reach horizon=_horizon "
    "names=_names site_radius=_site_radius strands=_strands all_points=_all_points "
    "own_metric=_own_metric metric can_move n_moved=_n_moved"
)
_DISTANCE_CLOUD = (
    "metric dim ruler=_ruler neighbours=_neighbours lengths=_apart volume=_volume given=_given "
    "is_tunable=_is_tunable geometry=_geometry laplacian=_laplacian spacing=_spacing reach=_reach "
    "names=_names"
)
_GRAPH = (
    "labels=_labels given=_given geometry=_geometry measure_is_free=_measure_is_free "
    "weighting=_weighting notes=_notes takes_positions=_takes_positions features=_features "
    "areas=_areas"
)
_REGION_CLOUD = (
    "region=_region mesh=_mesh inputs=_inputs site_radius=_site_radius on_landmarks=_on_landmarks "
    "laplacian=_laplacian names=_names can_move notes=_notes"
)
_MOMENTS = (
    "basis shift=_shift counts=_counts products=_products sums=_sums grams=_grams "
    "n_covariates=_n_covariates grouped=_grouped seed=_seed unweighted=_unweighted"
)
_POSTERIOR = (
    "basis coef level slopes centre targets seed footprint blank between bends time_columns"
)
_TARGET = (
    "columns span filter settings rows modes spread noise floor scale integral_variance slope_std "
    "blind validation mse warnings is_grouped variance held_out held_slopes curve facts "
    "near_mse bars shared sites is_tuned is_at_limit inflation likelihood forest softmax "
    "feature_root gram slope_root smoothed_terms in_time class_weights"
)
_RATE = "exposure shift rate events"
KINDS: dict[str, tuple[type[Stored], str]] = {
    "FlatTop": (filters.FlatTop, "smoothness"),
    "Smooth": (filters.Smooth, ""),
    "Sharp": (filters.Sharp, ""),
    "Matern": (filters.Matern, "smoothness alpha kappa"),
    "Tension": (filters.Tension, "smoothness alpha kappa tau"),
    "Heat": (filters.Heat, "time"),
    "Tabulated": (filters.Tabulated, "t values"),
    "Graph": (spaces.Graph, _GRAPH),
    "PointCloud": (spaces.PointCloud, _CLOUD),
    "DistanceCloud": (cloud.DistanceCloud, _DISTANCE_CLOUD),
    "RegionCloud": (cloud.RegionCloud, _REGION_CLOUD),
    "GivenDistances": (cloud.Ruler, "node keys"),
    "SparseRows": (cloud.SparseRuler, "node keys points means metric"),
    "Mesh": (spaces.Mesh, "vertices faces laplacian=_laplacian reach=_reach names=_names"),
    "Torus": (spaces.Torus, "dim"),
    "Sphere": (spaces.Sphere, "dim"),
    "Cube": (spaces.Cube, "dim bounds"),
    "Ball": (spaces.Ball, "dim"),
    "Simplex": (spaces.Simplex, "dim"),
    "Grassmannian": (spaces.Grassmannian, "k n"),
    "Product": (spaces.Product, "a b scale scale_is_free"),
    "Geometry": (spaces.Geometry, "laplacian neighbours extension stretch density"),
    "Stretch": (spaces.Stretch, "ratio azimuth scales"),
    "Laplacian": (spaces.Laplacian, "stiffness mass"),
    "Strands": (cloud.Strands, "direction stretch squeeze dim beside"),
    "Chart": (filled.Chart, "origin axes pole"),
    "Triangulation": (filled.Triangulation, "chart places triangles log_density"),
    "FilledNodes": (filled.FilledSpan, "space mesh geometry"),
    "Outlines": (filled.Outlines, "points rings parts areas lonlat"),
    "Region": (filled.Region, "points rings parts areas lonlat"),
    "RegionNodes": (cloud.RegionNodes, "space"),
    "FilledRegionNodes": (cloud.RegionSpan, "space mesh geometry"),
    "Kriging": (cloud.Kriging, "shape nugget bound"),
    "Sample": (spaces.Sample, "size seed points hashes complete"),
    "Footprint": (spaces.Footprint, "points reach period"),
    "Nodes": (spaces.NodeSpan, "space"),
    "CloudNodes": (cloud.CloudSpan, "space"),
    "AmbientNodes": (cloud.AmbientSpan, "space basis"),
    "NodalBasis": (spaces.NodalBasis, "space eigenvalues vectors"),
    "AmbientBasis": (
        cloud.AmbientBasis,
        "space eigenvalues width centres vectors means shape metric",
    ),
    "TorusBasis": (exact.TorusBasis, "space size"),
    "SphereBasis": (exact.SphereBasis, "space size"),
    "HypersphereBasis": (exact.HypersphereBasis, "space orders"),
    "CubeBasis": (exact.CubeBasis, "space orders"),
    "BallBasis": (exact.BallBasis, "space orders"),
    "SimplexBasis": (exact.SimplexBasis, "space orders"),
    "LineBasis": (exact.LineBasis, "space orders"),
    "PlaneBasis": (exact.PlaneBasis, "space orders"),
    "SubspaceCloudBasis": (exact.SubspaceCloudBasis, "space on_cloud unit"),
    "ProductBasis": (spaces.ProductBasis, "space first second pairs"),
    "Moments": (Moments, _MOMENTS),
    "TableMoments": (TableMoments, "targets moments footprint"),
    "ErrorBars": (ErrorBars, "gap spacing usual knots mse factors local"),
    "SiteLevels": (SiteLevels, "effects shares variance"),
    "Gaussian": (LIKELIHOODS["gaussian"], ""),
    "Robust": (LIKELIHOODS["robust"], "degrees scale mean_weight ordinary noise evenness"),
    "Nonnegative": (LIKELIHOODS["nonnegative"], ""),
    "LogNormal": (LIKELIHOODS["lognormal"], "upper"),
    "QuasiPoisson": (QuasiPoisson, "exposure dispersion shift rate"),
    "Poisson": (LIKELIHOODS["poisson"], f"{_RATE} surge overdispersion"),
    "NegativeBinomial": (LIKELIHOODS["negbin"], f"{_RATE} surge overdispersion"),
    "Binomial": (LIKELIHOODS["binomial"], f"{_RATE} overdispersion"),
    "Tweedie": (LIKELIHOODS["tweedie"], f"{_RATE} surge power spread"),
    "Circular": (LIKELIHOODS["circular"], ""),
    "Bend": (Bend, "column knots values weights is_free"),
    "Features": (spaces.Features, "common rare names"),
    "Forest": (Forest, "inputs spread factor at_means roots column threshold children value"),
    "Softmax": (Softmax, "linear power floor"),
    "TargetFit": (TargetFit, _TARGET),
    "Posterior": (Posterior, _POSTERIOR),
    "Directions": (Directions, f"{_POSTERIOR} parts axis"),
    "Guards": (Guards, "gaps bridge strands unreached furthest"),
    "GuardedPosterior": (GuardedPosterior, f"{_POSTERIOR} guards faded"),
    "Layout": (
        Layout,
        "is_flat covariates covariate_names target_names classes table levels order time clock "
        "is_wide has_ids lonlat has_exposure stack",
    ),
    "Constant": (spaces.Constant, "space"),
    "Stack": (model.Stack, "points times names columns terms"),
    "TimeColumns": (model.TimeColumns, "features bands"),
    "Positions": (spaces.Positions, "space basis on_nodes is_blank"),
    "Cycles": (model.Cycle, "periods frequencies common own"),
    "Stations": (posterior.Stations, "where keys positions home patches unfollowed"),
    "StationPatch": (
        posterior.Patch,
        "members series level varying usual unrest=volatility means traits knows_noise "
        "reach spread",
    ),
    "StationExtension": (model.Between, "length smooth nugget scale drift"),
    "StationSeries": (
        posterior.Series,
        "times cycles coef field departure variance weights readings between",
    ),
    "StationField": (model.Separable, "modes rates noise"),
    "PlatformCovariance": (Covariance, "terms noise smooth"),
    "Platforms": (
        posterior.Platforms,
        "where positions times y weights columns groups cycles coef followed unit prior scale "
        "power neighbours",
    ),
}


class UnknownKind(Exception):
    """A user's class that has not been imported."""


@dataclass(eq=False)
class Record:
    """An object as a file holds it. Migrations change records, before any object is built."""

    kind: str
    fields: dict[str, Any]
    value: Stored | None = None


def recorded(value: Stored) -> Record:
    state = value.stored_state() | value.derived_state()
    if full_name(type(value)) in Stored.users_classes:
        return Record(full_name(type(value)), state)
    kind, text = next((kind, text) for kind, (cls, text) in KINDS.items() if cls is type(value))
    saved = {field: name for name, field in _fields(text).items()}
    return Record(kind, {saved[field]: item for field, item in state.items()})


def built(node: Any) -> Any:
    """With objects in the place of records."""
    if isinstance(node, dict):
        return {key: built(item) for key, item in node.items()}
    if isinstance(node, list | tuple):
        return type(node)(map(built, node))
    if isinstance(node, Record) and node.value is None:
        state = built(node.fields)
        if node.kind in KINDS:
            cls, fields = KINDS[node.kind][0], _fields(KINDS[node.kind][1])
            state = {fields[name]: item for name, item in state.items()}
        elif (cls := Stored.users_classes.get(node.kind, Stored)) is Stored:
            raise UnknownKind(node.kind)
        node.value = cls.from_stored_state(state)
    return node.value if isinstance(node, Record) else node
