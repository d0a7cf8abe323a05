"""Densities of states, and the integration behind every curve of their kind."""
