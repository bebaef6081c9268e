import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from graphfh.base.indices import narrow
from graphfh.eigen._aggregation import STRENGTH, aggregate


@pytest.mark.parametrize("is_large", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_aggregates_are_those_of_pyamg(is_large):
    pyamg = pytest.importorskip("pyamg")
    links = sp.triu(nx.adjacency_matrix(nx.random_geometric_graph(500, 0.06, seed=0)))
    links.data = np.random.default_rng(0).lognormal(0, 3, links.nnz)
    matrix = narrow(sp.csgraph.laplacian(links + links.T) + sp.eye_array(500))
    strong = pyamg.strength.symmetric_strength_of_connection(matrix, STRENGTH)
    joined, theirs = pyamg.aggregation.standard_aggregation(strong)[0].nonzero()
    ours = aggregate(matrix, is_large)
    np.testing.assert_array_equal(ours[joined], theirs)
    assert len(set(ours)) == len(set(theirs)) + 500 - len(joined)
