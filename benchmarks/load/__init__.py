"""The real service under load, on loopback. `python -m benchmarks.load` makes the table."""
