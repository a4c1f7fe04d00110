"""Between a row's float64 and a float32 kernel's pairs, in integer instructions.

Most GPUs run float64 so slowly that even these conversions would count, since some thread of a warp
writes to a log in nearly every step. Numbers beyond the range of float32 become 0 or infinite.
"""

from collections.abc import Callable

Assign = Callable[[str], str]

_DROPPED = 52 - 23  # bits of the fraction
_REBIAS = (1023 - 127) << 23
_SIZE, _INFINITY, _SMALLEST = 2**31 - 1, 255 << 23, 1 << 23
_WIDE_SIZE, _WIDE_INFINITY = 2**63 - 1, 2047 << 52


def split(put: Assign, bits: str) -> tuple[str, str]:
    """From the i64 of a float64, the scalar floats of its high and low parts."""
    size = put(f"and i64 {bits}, {_WIDE_SIZE}")
    kept = put(f"lshr i64 {put(f'add i64 {size}, {2 ** (_DROPPED - 1)}')}, {_DROPPED}")
    rest = put(f"sub i64 {size}, {put(f'shl i64 {kept}, {_DROPPED}')}")
    rebiased = put(f"sub i64 {kept}, {_REBIAS}")
    small = put(f"icmp sle i64 {rebiased}, {_SMALLEST}")
    large = put(f"icmp sge i64 {rebiased}, {_INFINITY}")
    is_nan = put(f"icmp ugt i64 {size}, {_WIDE_INFINITY}")
    beyond = put(f"select i1 {is_nan}, i32 {_SIZE}, i32 {_INFINITY}")
    high = put(f"select i1 {small}, i32 0, i32 {put(f'trunc i64 {rebiased} to i32')}")
    high = put(f"select i1 {large}, i32 {beyond}, i32 {high}")
    top = put(f"trunc i64 {put(f'lshr i64 {bits}, 32')} to i32")
    sign = put(f"and i32 {top}, {-(2**31)}")
    # The power of 2 at which the float64 begins, with its sign.
    octave = put(f"sub i32 {put(f'and i32 {top}, {2047 << 20}')}, {_REBIAS >> 3}")
    scale = put(f"or i32 {put(f'shl i32 {octave}, 3')}, {sign}")
    ulps = put(f"sitofp i32 {put(f'trunc i64 {rest} to i32')} to float")
    low = put(f"fmul float {ulps}, 0x3CB0000000000000")  # 2**-52
    low = put(f"fmul float {low}, {put(f'bitcast i32 {scale} to float')}")
    low = put(f"select i1 {put(f'or i1 {small}, {large}')}, float 0.0, float {low}")
    return put(f"bitcast i32 {put(f'or i32 {high}, {sign}')} to float"), low


def joined(put: Assign, high: str, low: str | None) -> str:
    """The i64 of the float64 that is the sum of these scalar floats."""
    ulps = "0"
    if low:
        total = put(f"fadd float {high}, {low}")
        high, low = total, put(f"fsub float {low}, {put(f'fsub float {total}, {high}')}")
    bits = put(f"bitcast float {high} to i32")
    size, sign = put(f"and i32 {bits}, {_SIZE}"), put(f"and i32 {bits}, {-(2**31)}")
    small = put(f"icmp ult i32 {size}, {_SMALLEST}")
    large = put(f"icmp uge i32 {size}, {_INFINITY}")
    if low:
        octave = put(f"and i32 {bits}, {_INFINITY}")
        inverse = put(f"or i32 {put(f'sub i32 {254 << 23}, {octave}')}, {sign}")
        share = put(f"fmul float {low}, {put(f'bitcast i32 {inverse} to float')}")
        # Just below a power of 2, the floats lie twice as close.
        finer = put(
            f"and i1 {put(f'icmp eq i32 {size}, {octave}')}, {put(f'fcmp olt float {share}, 0.0')}"
        )
        unit = put(f"select i1 {finer}, float {2.0**53:.1f}, float {2.0**52:.1f}")
        count = put(f"fptosi float {put(f'fmul float {share}, {unit}')} to i32")
        ulps = put(f"sext i32 {put(f'select i1 {large}, i32 0, i32 {count}')} to i64")
    rebias = put(f"select i1 {large}, i64 {2 * _REBIAS}, i64 {_REBIAS}")
    wide = put(f"add i64 {put(f'zext i32 {size} to i64')}, {rebias}")
    wide = put(f"add i64 {put(f'shl i64 {wide}, {_DROPPED}')}, {ulps}")
    wide = put(f"select i1 {small}, i64 0, i64 {wide}")
    sign = put(f"shl i64 {put(f'zext i32 {sign} to i64')}, 32")
    return put(f"or i64 {wide}, {sign}")
