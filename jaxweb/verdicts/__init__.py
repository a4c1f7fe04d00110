"""Names the attractor that a run ended on, and who survives there. NumPy, over many points."""
