"""Analyses and rewrites of a graph."""
