"""The numerics of equilibria: roots, their multiplicity and kind, and continua."""
