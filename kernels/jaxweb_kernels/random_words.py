"""Philox4x32-10, the counter-based generator of Salmon, Moraes, Dror and Shaw (2011).

A kernel's integers are floats, so words go in and come out as floats from 0 to 2**32 - 1.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxweb_kernels.graph import Node

_MULTIPLIERS, _WEYL = (0xD2511F53, 0xCD9E8D57), (0x9E3779B9, 0xBB67AE85)
_ROUNDS, _WORD = 10, 2**32 - 1
_WHOLE = 2.0**52  # added to a word, it leaves the word in the low bits of the float

Operation = Callable[[str, Any, Any], Any]


def _rounds(words: Sequence[Any], apply: Operation, constant: Callable[[int], Any]) -> list[Any]:
    """On 64-bit integers, from four words of the counter and two of the key."""
    counter, key, mask, half = list(words[:4]), list(words[4:]), constant(_WORD), constant(32)
    for _ in range(_ROUNDS):
        products = [apply("multiply", counter[2 * i], constant(_MULTIPLIERS[i])) for i in (1, 0)]
        for i, product in enumerate(products):
            mixed = apply("xor", counter[2 * i + 1], key[i])
            counter[2 * i] = apply("xor", apply("right", product, half), mixed)
            counter[2 * i + 1] = apply("and", product, mask)
        key = [apply("and", apply("add", key[i], constant(_WEYL[i])), mask) for i in (0, 1)]
    return counter


def _on_arrays(xp: Any, words: Sequence[Any]) -> Any:
    names = {"xor": "bitwise_xor", "and": "bitwise_and", "right": "right_shift"}
    integers = [xp.asarray(word).astype(np.uint64) for word in xp.broadcast_arrays(*words)]
    mixed = _rounds(integers, lambda op, a, b: getattr(xp, names.get(op, op))(a, b), np.uint64)
    return xp.stack(mixed).astype(float)


def _kernel_philox(*words: jax.Array) -> Any:
    return _on_arrays(jnp, words)


PHILOX, _jitted = _kernel_philox.__name__, jax.jit(_kernel_philox)


def philox(counter: Sequence[Any], key: Sequence[Any]) -> Any:
    """Four words along a new first axis. It works in NumPy unless a word is a JAX array."""
    words = [*counter, *key]
    if not any(isinstance(word, jax.Array) for word in words):
        return _on_arrays(np, words)
    return _jitted(*jnp.broadcast_arrays(*(jnp.asarray(word, float) for word in words)))


def lowered(*words: Node) -> list[Node]:
    graph = words[0].graph
    integers = [
        (word + _WHOLE).apply("to_bits").apply("bits_and", graph.bits(_WORD)) for word in words
    ]

    def apply(op: str, a: Node, b: Node) -> Node:
        # With the mask in sight, LLVM takes the instruction that multiplies 32-bit halves.
        if op == "multiply" and a.op != "bits_and":
            a = a.apply("bits_and", graph.bits(_WORD))
        return a.apply(f"bits_{op}", b)

    exponent = graph.bits(graph.format.pattern(_WHOLE))
    mixed = _rounds(integers, apply, graph.bits)
    return [word.apply("bits_add", exponent).apply("from_bits") - _WHOLE for word in mixed]
