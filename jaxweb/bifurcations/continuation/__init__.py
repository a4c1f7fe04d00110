"""Pseudo-arclength continuation, and the detection and location of bifurcations."""
