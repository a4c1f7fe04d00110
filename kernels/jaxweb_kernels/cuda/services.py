"""The IR of the two kernels that serve the step kernel: the review, and a copy of chosen rows."""

from jaxweb_kernels.cuda.loop import ENDED, LEFT, NEXT, PAUSED, QUEUED, THREAD_NUMBER, declarations
from jaxweb_kernels.routines.review import Next, Review


def _each(first: str, last: str, body: str) -> str:
    """A loop in which the `%threads` share out the numbers `%i` from `first` to `last`."""
    return f"""  %own = add i64 {first}, %thread
  br label %before
before:
  br label %test
test:
  %i = phi i64 [%own, %before], [%later, %next]
  %more = icmp slt i64 %i, {last}
  br i1 %more, label %body, label %exit
body:
{body}
next:
  %later = add i64 %i, %threads
  br label %test
exit:
  ret void
}}"""


def reviewing(review: Review) -> str:
    """Reviews the points that have paused since number `first`, and queues those that go on.

    Threads that found the queue empty have counted past its end, so the count is first set back.
    """
    counters = "\n".join(
        f"  %count{entry} = getelementptr i64, ptr %control, i64 {entry}"
        for entry in (NEXT, PAUSED, QUEUED, ENDED, LEFT)
    )
    body = f"""  %place = urem i64 %i, %points
  %point_at = getelementptr i64, ptr %paused, i64 %place
  %point = load i64, ptr %point_at
  %following = call i64 @review(ptr %tables, i64 %point, i64 %point, ptr %workspace)
  switch i64 %following, label %end [
    i64 {Next.STEP:d}, label %again i64 {Next.LEAVE:d}, label %leave]
again:
  %queued = atomicrmw add ptr %count{QUEUED}, i64 1 monotonic
  %turn = urem i64 %queued, %points
  %turn_at = getelementptr i64, ptr %queue, i64 %turn
  store i64 %point, ptr %turn_at
  br label %next
leave:
  %leaver = atomicrmw add ptr %count{LEFT}, i64 1 monotonic
  %leaver_at = getelementptr i64, ptr %left, i64 %leaver
  store i64 %point, ptr %leaver_at
  br label %end
end:
  %ended = atomicrmw add ptr %count{ENDED}, i64 1 monotonic
  br label %next"""
    return f"""{declarations()}
{review.source}
define ptx_kernel void @run(ptr %tables, i64 %points, ptr %control, ptr %queue, ptr %paused, \
ptr %left, i64 %first, i64 %offered, ptr %scratch, i64 %threads) nounwind {{
entry:
{THREAD_NUMBER}
{counters}
  %workspace = getelementptr [{review.scratch} x double], ptr %scratch, i64 %thread
  %last = load i64, ptr %count{PAUSED}
  %overshot = atomicrmw min ptr %count{NEXT}, i64 %offered monotonic
{_each("%first", "%last", body)}"""


def gathering() -> str:
    """Copies the `rows` of a table whose rows hold `width` floats, `entries` floats in all."""
    body = """  %number = udiv i64 %i, %width
  %column = urem i64 %i, %width
  %row_at = getelementptr i64, ptr %rows, i64 %number
  %row = load i64, ptr %row_at
  %start = mul i64 %row, %width
  %offset = add i64 %start, %column
  %source = getelementptr double, ptr %from, i64 %offset
  %value = load double, ptr %source
  %target = getelementptr double, ptr %to, i64 %i
  store double %value, ptr %target
  br label %next"""
    return f"""{declarations()}
define ptx_kernel void @run(ptr %to, ptr %from, ptr %rows, i64 %width, i64 %entries, \
i64 %threads) nounwind {{
entry:
{THREAD_NUMBER}
{_each("0", "%entries", body)}"""
