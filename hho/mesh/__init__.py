"""Meshes: building, checking and repairing them, and finding things in them."""

from .mesh import Mesh

__all__ = ["Mesh"]
