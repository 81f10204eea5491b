"""Other ways to do beammap's job on `probe-1`. `python -m benchmarks.baselines` makes the table."""
