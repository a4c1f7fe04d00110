"""Equilibria and cycles as solutions of equations: collocation, Newton's method and spectra."""
