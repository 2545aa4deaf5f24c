"""Speed benchmarks and the paper's experiments. They use the public interface and open-source solvers."""
