"""Making whole atoms of partly occupied sites, and placing hydrogen that a file lacks."""
