"""The CUDA target: a trajectory for each thread."""
