"""Measurements behind docs/results.md and docs/sizing.md. Run each as `python -m benchmarks.<name>`."""
