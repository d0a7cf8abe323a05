"""Comparisons of several geometries or spin states of one structure."""
