"""Scans and single runs: their inputs, their chunks and their results."""
