"""Distributions, grids, point sets and tables built from functions."""
