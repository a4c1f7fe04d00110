"""The compiler's one refusal."""


class Unsupported(Exception):
    """The step cannot be compiled. The message is a noun phrase that names the obstacle."""
