"""Runs to given times on the fused kernels, with their derivatives by parameters and starts."""
