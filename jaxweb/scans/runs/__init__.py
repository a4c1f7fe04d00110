"""One batch of points, from their starts to their results."""
