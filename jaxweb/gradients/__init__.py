"""Sensitivities, differentiable building blocks, and searches over parameters."""
