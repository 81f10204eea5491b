"""The particle filter: its particles, their likelihoods, the search for a new UE, and one update."""
