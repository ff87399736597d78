"""Tables as people keep them: their files, cells and layouts."""
