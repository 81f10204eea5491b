"""Readers of the logs and traces that a gNB writes."""
