"""A manifold known only through points on it."""

from graphfh.spaces.cloud.ambient import CENTRES, KERNELS, AmbientBasis, AmbientSpan, choose_centres
from graphfh.spaces.cloud.distance_cloud import DistanceCloud
from graphfh.spaces.cloud.excerpt import Surroundings
from graphfh.spaces.cloud.extension import CloudSpan
from graphfh.spaces.cloud.footprint import Footprint
from graphfh.spaces.cloud.landmarks import ALL_POINTS, DEFAULT_LANDMARKS, Sample
from graphfh.spaces.cloud.metrics import check_metric
from graphfh.spaces.cloud.neighbours import Search
from graphfh.spaces.cloud.node_choice import embed
from graphfh.spaces.cloud.patches import Kriging
from graphfh.spaces.cloud.point_cloud import PointCloud, has_coordinates
from graphfh.spaces.cloud.region_cloud import RegionCloud, RegionNodes, RegionSpan
from graphfh.spaces.cloud.rulers import Ruler, SparseRuler
from graphfh.spaces.cloud.strands import Strands
