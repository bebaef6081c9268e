"""A basis's modes, and the weights of a rule, on their space."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from graphfh.base.errors import InputError
from graphfh.plot._charts import chart
from graphfh.plot._panels import Sheet
from graphfh.plot._style import SIGNED, VALUES
from graphfh.spaces import Basis, Rule, Space

# More panels than this are too small to read.
_MOST_MODES = 36


def modes(basis: Basis, which: Any = None, *, positions: Any = None) -> Figure:
    """Draw some modes, each with its frequency.

    Parameters
    ----------
    basis : Basis
    which : sequence of int, optional
        Their numbers. By default the first six after the constant.
    positions : dict, optional
        For a graph, each node's (x, y).

    Examples
    --------
    >>> import graphfh as fh
    >>> [panel.get_title() for panel in modes(fh.Torus(1).basis(degree=2), [1, 3]).axes]
    ['Mode 1, λ = 1', 'Mode 3, λ = 2']
    """
    if not isinstance(basis, Basis):
        raise InputError("basis must hold modes, as space.basis(n_modes=7) does")
    numbers = np.ravel((range(len(basis))[1:7] or [0]) if which is None else which)
    is_known = numbers.dtype.kind in "iu" and np.isin(numbers, np.arange(len(basis))).all()
    if not (is_known and 0 < len(numbers) <= _MOST_MODES):
        raise InputError(f"which must hold up to {_MOST_MODES} numbers from 0 to {len(basis) - 1}")
    sheet = Sheet(chart(basis.space, None, positions), len(numbers), zoom=0.75)
    units = 1.0 * (np.arange(len(basis))[:, None] == numbers)
    values = basis.synthesize_at(sheet.chart.points, units)
    for number, mode in zip(numbers, values.T, strict=True):
        ax = sheet.panel(f"Mode {number}, λ = {basis.frequencies[number]:.3g}")
        sheet.field(ax, mode, SIGNED)
    return sheet.figure


def weights(space: Space, rule: Rule, *, positions: Any = None) -> Figure:
    """Draw a rule's weights on the space, as multiples of the equal weight 1/N.

    Examples
    --------
    >>> import graphfh as fh
    >>> weights(fh.Sphere(), fh.Sphere().rule(9)).axes[0].get_title()
    'N × weight; NΣw² = 1.12'
    """
    points = space.locate(rule.points)
    sheet = Sheet(chart(space, points, positions), 1, zoom=1.4)
    ax = sheet.panel(f"N × weight; NΣw² = {rule.variance_factor:.3g}")
    scale = SIGNED if (rule.weights < 0).any() else VALUES
    sheet.rows(ax, points, len(points) * rule.weights, scale)
    return sheet.figure
