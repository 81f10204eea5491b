"""What a replica keeps between batches: tracks, the memory, and counts."""
