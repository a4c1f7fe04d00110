"""Judges jaxweb's verdicts on published models with an independent integrator: `make census`."""
