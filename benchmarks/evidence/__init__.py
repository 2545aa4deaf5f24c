"""The parts of `benchmarks.decisions`."""
