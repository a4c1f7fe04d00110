"""Random numbers, Brownian paths, and what a path does between the ends of a step."""
