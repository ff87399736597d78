"""Systems of components that are independent given their shared hyperparameters."""
