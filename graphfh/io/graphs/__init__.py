"""Graph files."""

from graphfh.io.graphs.graph_file import GraphFile, read_graph, read_nodes
from graphfh.io.graphs.graphml import write_graph
