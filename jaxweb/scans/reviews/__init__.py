"""What happens to a point between its steps, as JAX code that runs where the steps run."""
