"""The two floating-point formats in which a kernel can compute."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Format:
    """An IEEE 754 binary format, with so many bits in all and in its fraction."""

    bits: int
    fraction: int

    @cached_property
    def _type(self) -> Any:
        return np.dtype(f"f{self.bits // 8}").type

    @property
    def bias(self) -> int:
        return 2 ** (self.bits - self.fraction - 2) - 1

    @property
    def tiny(self) -> float:
        return 2.0 ** (1 - self.bias)

    @property
    def huge(self) -> float:
        return float(np.finfo(self._type).max)

    def rounded(self, number: float) -> float:
        if self.bits == 64:
            return number
        with np.errstate(over="ignore"):
            return float(self._type(number))

    def pattern(self, number: float) -> int:
        return int(self._type(number).view(f"i{self.bits // 8}"))

    def parts(self, head: float, tail: float = 0.0) -> tuple[float, float]:
        """The sum of two float64 as a sum of two of this format."""
        return self.rounded(head), self.rounded(head - self.rounded(head) + tail)

    def pick(self, double: Any, single: Any) -> Any:
        return double if self.bits == 64 else single


DOUBLE, SINGLE = Format(64, 52), Format(32, 23)
