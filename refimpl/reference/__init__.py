"""Our solvers as a baseline for others: test vectors, a comparison step by step, a benchmark."""

from refimpl.reference.benchmark.contest import bench
from refimpl.reference.benchmark.results import Benchmark
from refimpl.reference.comparison import Comparison, compare
from refimpl.reference.traces import verify
from refimpl.reference.vectors import write_vectors

__all__ = ["Benchmark", "Comparison", "bench", "compare", "verify", "write_vectors"]
