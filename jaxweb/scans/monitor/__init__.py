"""The monitor: what happens to a point whenever its steps pause, in JAX."""
