"""Many runs of each point of a noisy model: their summaries, and the bias of their step."""
