"""What lies ahead of a component, given its findings: a finite chain to make decisions on."""
