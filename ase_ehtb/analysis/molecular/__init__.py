"""Molecular crystals: transfer integrals, and the model of one orbital per molecule."""
