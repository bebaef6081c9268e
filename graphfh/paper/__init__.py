"""The paper's estimator, c = Hb: its rules, its choice of degree, and its shards."""

from graphfh.paper.hyperinterpolation import hyperinterpolated
from graphfh.paper.shards import averaged, shard_moments
