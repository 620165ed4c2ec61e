"""Measurements of the daemon beside their baselines. Run `python -m benchmarks`."""
