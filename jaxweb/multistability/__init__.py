"""Finds every attractor at each point of a grid, and follows it from point to point."""
