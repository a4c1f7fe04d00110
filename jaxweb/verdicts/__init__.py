"""Names the attractor that one run has reached. It is JAX code, which the engines compile."""
