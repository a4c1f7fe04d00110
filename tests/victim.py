"""A process for tests to kill."""

import jaxweb as jw
from jaxweb.cli.app import run


def scan_when_warm(arguments, ready):
    """It compiles first, so that a kill falls on the work with the store."""
    jw.scan("fu", {}, measure="lyapunov")
    ready.set()
    run(arguments)
