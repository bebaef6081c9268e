"""Solvers of symmetric positive definite systems."""
