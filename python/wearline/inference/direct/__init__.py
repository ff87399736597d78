"""The evidence of readings for a fit, from the state at the findings alone, with no time steps."""
