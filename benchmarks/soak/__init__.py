"""Two replicas on one Sentinel, under random faults. `python -m benchmarks.soak` runs it."""
