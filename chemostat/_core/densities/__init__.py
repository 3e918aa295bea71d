"""Densities of cells over mass."""
