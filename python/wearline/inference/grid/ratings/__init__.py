"""Assets that are rated in named conditions, and linked by a cause that they share."""
