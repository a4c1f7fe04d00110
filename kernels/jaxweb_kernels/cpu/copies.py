"""The IR of copies between a point's row of float64 and one lane of an array of vectors."""

from collections.abc import Callable

from jaxweb_kernels import conversions
from jaxweb_kernels.instructions import Writer


def copies(width: int, *, single: bool) -> str:
    """Defines `to_lane`, `to_row` and `between_lanes`, each of (to, from, count, lows).

    In float32, `lows` gives the slot of each entry's low part, or 0 if it has none.
    """
    element = "float" if single else "double"
    in_lane = f"getelementptr [{width} x {element}], ptr"

    def function(name: str, to: str, source: str, body: Callable[[Writer], None]) -> str:
        writer = Writer(1)
        body(writer)
        lines = "\n".join(writer.lines)
        head = f"define internal void @{name}(ptr %to, ptr %from, i64 %count, ptr %lows)"
        return f"""{head} noinline {{
entry:
  br label %test
test:
  %i = phi i64 [0, %entry], [%next, %move]
  %more = icmp ult i64 %i, %count
  br i1 %more, label %move, label %exit
move:
  %source = {source} %from, i64 %i
  %target = {to} %to, i64 %i
{lines}
  %next = add i64 %i, 1
  br label %test
exit:
  ret void
}}"""

    def plain(code: Writer) -> None:
        code.write(f"  store {element} {code.assign(f'load {element}, ptr %source')}, ptr %target")

    def low_slot(code: Writer) -> tuple[str, str]:
        slot = code.assign(f"load i64, ptr {code.assign('getelementptr i64, ptr %lows, i64 %i')}")
        paired = code.assign(f"icmp ne i64 {slot}, 0")
        return paired, code.assign(f"select i1 {paired}, i64 {slot}, i64 %i")

    def splitting(code: Writer) -> None:
        high, low = conversions.split(code.assign, code.assign("load i64, ptr %source"))
        place = code.assign(f"{in_lane} %to, i64 {low_slot(code)[1]}")
        code.write(f"  store float {low}, ptr {place}\n  store float {high}, ptr %target")

    def joining(code: Writer) -> None:
        paired, slot = low_slot(code)
        low = code.assign(f"load float, ptr {code.assign(f'{in_lane} %from, i64 {slot}')}")
        low = code.assign(f"select i1 {paired}, float {low}, float 0.0")
        bits = conversions.joined(code.assign, code.assign("load float, ptr %source"), low)
        code.write(f"  store i64 {bits}, ptr %target")

    in_row = "getelementptr double, ptr"
    return "\n".join(
        [
            function("to_lane", in_lane, in_row, splitting if single else plain),
            function("to_row", in_row, in_lane, joining if single else plain),
            function("between_lanes", in_lane, in_lane, plain),
        ]
    )
