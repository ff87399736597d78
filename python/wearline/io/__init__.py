"""Model files, inspection tables and result tables."""
