"""A checked scan: its measures, its variables and the layout of its result."""
