"""The coordinates in which a run is followed: logarithms, angles and very rare states."""
