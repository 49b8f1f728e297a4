"""The papers' examples, convergence studies and benchmarks: `python -m validation`."""
