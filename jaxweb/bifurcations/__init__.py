"""Equilibria, periodic orbits, their branches, and the boundaries between behaviours."""
