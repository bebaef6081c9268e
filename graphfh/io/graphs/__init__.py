"""Graph files."""

from graphfh.io.graphs.edge_blocks import WHOLE_NUMBER, EdgeColumns, require_edge_table
from graphfh.io.graphs.graph_file import GraphFile, read_graph, read_nodes
from graphfh.io.graphs.graphml_writer import write_graph
