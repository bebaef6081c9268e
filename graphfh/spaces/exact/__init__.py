"""Manifolds whose modes are known in closed form."""
