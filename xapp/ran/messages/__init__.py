"""Decoders of RRC and E2SM-RC messages."""
