"""Characters and symmetry labels of levels."""
