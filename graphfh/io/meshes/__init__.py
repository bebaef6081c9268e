"""Mesh files."""

from graphfh.io.meshes.mesh_file import read_mesh, write_mesh
