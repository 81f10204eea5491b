"""Encoder, tracker, memory and beam choice. Arrays in, arrays out: no network, no torch."""
