"""Forward-backward on cells of the state, with a chain for each quadrature point."""
