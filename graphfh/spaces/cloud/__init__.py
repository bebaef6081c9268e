"""A manifold known only through points on it."""
