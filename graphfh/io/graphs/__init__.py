"""Graph files."""

from graphfh.io.graphs.graph_file import GraphFile, read_graph, read_nodes, write_graph
