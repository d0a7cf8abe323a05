"""Levels as functions in space."""
