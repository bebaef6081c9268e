"""Graphs and meshes from files."""
