"""Plants and tasks that several benchmarks share."""
