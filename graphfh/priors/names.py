"""The text of `laplacian`, such as 'volume+rough+stretch(2.5,40)+trend', as a request."""

import re
from dataclasses import replace
from itertools import product

from graphfh.base.errors import InputError
from graphfh.priors.kernel import Kernel
from graphfh.priors.prior import Request
from graphfh.spaces import KERNELS, Geometry, Space, Stretch

# The fit is on all the points of a cloud that would else stand on landmarks.
ALL_POINTS_NAME = "+all"
# The landmarks give way to at most so many of the labelled points.
_NODES = re.compile(r"\+nodes\(([1-9]\d+)\)")


def nodes_name(count: int) -> str:
    return f"+nodes({count})"


def read_nodes(text: str) -> int | None:
    return int(found[1]) if (found := _NODES.search("".join(str(text).split()))) else None


def read_laplacian(text: str, space: Space) -> Request:
    if space.scaled(1):
        space.under(geometry := Geometry("".join(str(text).split())))  # it refuses other names
        return Request(geometry=geometry)
    if not space.geometries:
        raise InputError(f"{space!r} has one Laplacian only: leave out `laplacian`")
    name, stretch, trend, shapes = "".join(str(text).split()), None, False, []
    is_bridged = bool(space.axes) and "+bridge" in name
    if space.axes:
        name = _NODES.sub("", name, 1).replace(ALL_POINTS_NAME, "", 1).replace("+bridge", "", 1)
        name, trend, shapes = name.replace("+trend", "", 1), "+trend" in name, list(KERNELS)
        if found := re.search(r"\+((?:stretch|scales)[^)]*\)?)", name):
            name, stretch = name.replace(found[0], ""), Stretch.read(found[1])
            space.axes.matrix(stretch)  # it refuses one that does not suit
    for width, shape in product(Kernel.WIDTHS, shapes):
        if name == Kernel.name(width, shape):
            return Request(kernel=(width, shape, stretch), trend=trend)
    offers = space.stretched_geometries(stretch) if stretch else space.geometries
    geometries = {
        str(replace(each, stretch=None)): each
        for one in offers
        for each in space.extensions_of(one)
    }
    if name not in geometries:
        ends = Kernel.WIDTHS[0], Kernel.WIDTHS[-1]
        ranges = [" to ".join(Kernel.name(width, shape) for width in ends) for shape in shapes]
        more = ", then any of +stretch(RATIO,AZIMUTH), +scales(A,B,...), +bridge and +trend" * bool(
            shapes
        )
        names = ", ".join([*geometries, *ranges])
        raise InputError(f"laplacian must be one of {names}{more}, not {text!r}")
    return Request(geometry=replace(geometries[name], is_bridged=is_bridged), trend=trend)
