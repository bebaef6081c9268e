"""The filled geometry: a cloud's nodes, and more nodes in its holes and around it.

A cloud's own graph follows its points, so it cannot carry a field into a hole. Where the points lie
on a line, a plane or a sphere, triangles cover all of that surface instead, or a region of it.
"""

from graphfh.spaces.filled.chart import Chart
from graphfh.spaces.filled.meshing import cut_to
from graphfh.spaces.filled.outlines import Outlines
from graphfh.spaces.filled.region import Region
from graphfh.spaces.filled.span import FilledSpan
from graphfh.spaces.filled.triangulation import Triangulation
