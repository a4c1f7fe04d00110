"""Scalar routines, in LLVM IR, for arguments so extreme that they may take a slow branch."""

from functools import cache

# A float is m * 2**e with e <= 971. Modulo 4, its product with 2 / pi needs only the 192 bits
# of 2 / pi that end 190 places after bit e (Payne and Hanek's reduction).
_PLACES = 971 + 190


@cache
def _two_over_pi() -> int:
    """floor(2 / pi * 2**_PLACES), by Machin's formula."""
    one = 1 << (_PLACES + 64)

    def arctan_of_inverse(n: int) -> int:
        return sum((-1) ** k * (one // ((2 * k + 1) * n ** (2 * k + 1))) for k in range(300))

    pi = 16 * arctan_of_inverse(5) - 4 * arctan_of_inverse(239)
    return (one << (_PLACES + 1)) // pi


def _quarter_turns() -> str:
    """Sets %turns to x / (pi / 2) modulo 4, with 190 binary places."""
    return f"""
  %bits = bitcast double %x to i64
  %high = lshr i64 %bits, 52
  %biased = and i64 %high, 2047
  %fraction = and i64 %bits, {2**52 - 1}
  %mantissa = or i64 %fraction, {2**52}
  %shift = sub i64 2046, %biased
  %wide_shift = zext i64 %shift to i1216
  %shifted = lshr i1216 {_two_over_pi()}, %wide_shift
  %window = trunc i1216 %shifted to i192
  %factor = zext i64 %mantissa to i192
  %forward = mul i192 %factor, %window
  %backward = sub i192 0, %forward
  %negative = icmp slt i64 %bits, 0
  %turns = select i1 %negative, i192 %backward, i192 %forward"""


def _far_quadrant() -> str:
    return f"""define internal double @far_quadrant(double %x) noinline {{{_quarter_turns()}
  %rounded = add i192 %turns, {2**189}
  %top = lshr i192 %rounded, 190
  %quadrant = trunc i192 %top to i32
  %result = sitofp i32 %quadrant to double
  ret double %result
}}"""


def _far_angle() -> str:
    # Three exact pieces of 52 bits, since up to 61 leading bits can cancel.
    pieces = "".join(
        f"""
  %moved{i} = ashr i192 %rest, {140 - 52 * i}
  %word{i} = trunc i192 %moved{i} to i64
  %digits{i} = and i64 %word{i}, {2**52 - 1 if i else -1}
  %whole{i} = sitofp i64 %digits{i} to double
  %piece{i} = fmul double %whole{i}, {2.0 ** (-52 * (i + 1)):.17e}"""
        for i in range(3)
    )
    return f"""define internal double @far_angle(double %x) noinline {{{_quarter_turns()}
  %rest = shl i192 %turns, 2{pieces}
  %coarse = fadd double %piece0, %piece1
  %fine = fadd double %coarse, %piece2
  %result = fmul double %fine, 1.5707963267948966
  ret double %result
}}"""


def _long_remainder() -> str:
    # Long division. Each round takes away the largest divisor * 2**k that fits, which is exact.
    return f"""define internal double @long_remainder(double %x, double %y) noinline {{
entry:
  %y_bits = bitcast double %y to i64
  br label %round
round:
  %rest = phi double [%x, %entry], [%less, %round]
  %rest_bits = bitcast double %rest to i64
  %gap = sub i64 %rest_bits, %y_bits
  %octaves = and i64 %gap, {-(2**52)}
  %multiple_bits = add i64 %y_bits, %octaves
  %multiple = bitcast i64 %multiple_bits to double
  %less = fsub double %rest, %multiple
  %again = fcmp oge double %less, %y
  br i1 %again, label %round, label %exit
exit:
  ret double %less
}}"""


ROUTINES = {
    "far_angle": _far_angle,
    "far_quadrant": _far_quadrant,
    "long_remainder": _long_remainder,
}
