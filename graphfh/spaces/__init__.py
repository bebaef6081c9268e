"""Spaces and their bases, one module a space."""
