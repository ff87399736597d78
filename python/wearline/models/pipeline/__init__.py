"""Metal-loss anomalies in a pipeline, which leak by their depth or burst under pressure."""
