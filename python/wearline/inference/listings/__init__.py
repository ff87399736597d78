"""From several in-line inspections of one line: which anomalies are the same, and how they grow."""
