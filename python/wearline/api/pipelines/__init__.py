"""From the listings of in-line inspections to a fleet of anomalies, and on to a dig list."""
