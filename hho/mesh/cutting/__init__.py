"""Cutting a mesh by a level set."""
