"""Manifolds whose modes are known in closed form."""

from graphfh.spaces.exact.grassmannian import (
    Grassmannian,
    LineBasis,
    PlaneBasis,
    SubspaceCloudBasis,
)
from graphfh.spaces.exact.hypersphere import HypersphereBasis
from graphfh.spaces.exact.polynomials import draws, require_table, rule_degree
from graphfh.spaces.exact.regions import Ball, BallBasis, Cube, CubeBasis, Simplex, SimplexBasis
from graphfh.spaces.exact.sphere import Sphere
from graphfh.spaces.exact.sphere_basis import SphereBasis
from graphfh.spaces.exact.torus import Torus, TorusBasis
from graphfh.spaces.exact.torus_fourier import PERIOD, around_zero
