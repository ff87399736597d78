"""Particle filtering and smoothing."""
