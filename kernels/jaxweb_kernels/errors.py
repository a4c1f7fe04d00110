"""The compiler's one refusal."""


class Unsupported(Exception):
    """The step cannot be compiled. The message is a noun phrase that names the obstacle."""


class GpuError(RuntimeError):
    """There is no usable GPU, or its driver failed. The message is a clause that says why."""

    has_gpu = False  # whether one is known to be there, though it cannot be listed


class TooLarge(Unsupported):
    """A higher limit on the graph might let it through."""


class NeedsDouble(Unsupported):
    """A step that only a float64 kernel can run."""
