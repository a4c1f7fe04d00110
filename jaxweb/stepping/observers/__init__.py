"""The measures that watch each step."""
