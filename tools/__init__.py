"""The commands, the demo, the benchmarks and the paper. None of their names is public."""
