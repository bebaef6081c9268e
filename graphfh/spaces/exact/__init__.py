"""Manifolds whose modes are known in closed form."""

from graphfh.spaces.exact.grassmannian import Grassmannian, SubspaceCloudBasis
from graphfh.spaces.exact.hypersphere import HypersphereBasis
from graphfh.spaces.exact.polynomials import draws, require_table, rule_degree
from graphfh.spaces.exact.regions import Ball, BallBasis, Cube, CubeBasis, Simplex, SimplexBasis
from graphfh.spaces.exact.sphere import Sphere
from graphfh.spaces.exact.sphere_basis import SphereBasis
from graphfh.spaces.exact.subspaces import LineBasis, PlaneBasis
from graphfh.spaces.exact.torus import Torus
from graphfh.spaces.exact.torus_basis import TorusBasis
from graphfh.spaces.exact.torus_fourier import PERIOD, around_zero
