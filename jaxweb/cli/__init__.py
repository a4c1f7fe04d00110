"""The command line. Each command imports the library only when it runs, so help is instant."""

from jaxweb.cli.app import main

__all__ = ["main"]
