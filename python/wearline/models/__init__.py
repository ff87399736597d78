"""The built-in models: physics and parameters, on the interface that any model gets."""
