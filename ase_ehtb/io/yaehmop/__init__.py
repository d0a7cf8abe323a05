"""The input files of YAeHMOP's program `bind`."""
