"""Hybrid High-Order methods on polygonal and polyhedral meshes."""
