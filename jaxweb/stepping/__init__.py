"""One trajectory as pure JAX functions: solvers, tangents and measures. Every engine runs these."""
