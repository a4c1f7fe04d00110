"""Compiles JAX code that runs seldom, for one point at a time.

A step is written out as scalars, without branches. A routine keeps its arrays as loops, and its
`cond` and `while_loop` as jumps, so its size does not grow with its arrays.
"""
