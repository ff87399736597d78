"""Subset simulation, and Bayesian updating by it."""
