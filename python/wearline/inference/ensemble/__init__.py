"""Weighted trajectories, from quadrature points, lattice points or subset simulation."""
