"""Band structures: plain, fat, joined through crossings, and of large cells."""
