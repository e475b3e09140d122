"""What came out: run records, metrics, statistics, figures and the report."""
