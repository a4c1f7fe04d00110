"""The CPU target: a vector loop on every core."""
