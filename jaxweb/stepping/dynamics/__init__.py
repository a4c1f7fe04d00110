"""The kinds of dynamics. Each owns its state, and advances a trajectory by one transition."""
