"""Sliding windows and Fourier transforms of short signals, as plain sums."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from jax.lax import FftType
from numpy.lib.stride_tricks import sliding_window_view

from jaxweb_kernels.errors import Unsupported
from jaxweb_kernels.graph import Graph
from jaxweb_kernels.lowering.arrays import REDUCTIONS, Nodes, Params, dot_general, each, reduction
from jaxweb_kernels.lowering.complexes import as_complex
from jaxweb_kernels.lowering.indexing import padded
from jaxweb_kernels.lowering.tables import as_nodes, constant


def _windows(
    array: Nodes,
    fill: object,
    params: Params,
    sizes: Sequence[int],
    spread: Sequence[int],
    window_spread: Sequence[int],
) -> Nodes:
    """Windows over the last axes of the array. The axes within a window are added at the end."""
    leading = array.ndim - len(sizes)
    gaps: list[Any] = [
        (*ends, step - 1) for ends, step in zip(params["padding"], spread, strict=True)
    ]
    array = padded(array, fill, [*[(0, 0, 0)] * leading, *gaps])
    spans = [(size - 1) * step + 1 for size, step in zip(sizes, window_spread, strict=True)]
    view = sliding_window_view(array, spans, range(leading, array.ndim))  # type: ignore[call-overload]
    steps = (*params["window_strides"], *window_spread)
    return view[(..., *(slice(None, None, step) for step in steps))]


def convolve(graph: Graph, params: Params, signal: Nodes, kernel: Nodes) -> Nodes:
    if params["batch_group_count"] != 1:
        raise Unsupported("a convolution with groups in its batch")
    signal_axes, kernel_axes, result_axes = params["dimension_numbers"]
    signal, kernel = signal.transpose(signal_axes), kernel.transpose(kernel_axes)
    spreads = params["lhs_dilation"], params["rhs_dilation"]
    windows = _windows(signal, graph.node(0.0), params, kernel.shape[2:], *spreads)
    summed = range(1, kernel.ndim), (1, *range(signal.ndim, windows.ndim))
    groups = params["feature_group_count"]
    parts = [
        dot_general(graph, {"dimension_numbers": (summed, ((), ()))}, *pair)
        for pair in zip(np.split(kernel, groups), np.split(windows, groups, 1), strict=True)
    ]
    return np.concatenate(parts).swapaxes(0, 1).transpose(np.argsort(result_axes))


def _reduce_window(name: str, graph: Graph, params: Params, array: Nodes) -> Nodes:
    neutral, spreads = REDUCTIONS[name][1], (params["base_dilation"], params["window_dilation"])
    windows = _windows(array, graph.node(neutral), params, params["window_dimensions"], *spreads)
    return reduction(graph, name, {"axes": range(array.ndim, windows.ndim)}, windows)


def fft(graph: Graph, params: Params, array: Nodes) -> Nodes:
    kind, lengths = params["fft_type"], params["fft_lengths"]
    inverse = kind in (FftType.IFFT, FftType.IRFFT)
    array = each(as_complex, array)
    for axis, length in enumerate(lengths, start=-len(lengths)):
        matrix = (np.fft.ifft if inverse else np.fft.fft)(np.eye(length))
        half = length // 2 + 1
        if axis == -1 and kind == FftType.RFFT:
            matrix = matrix[:, :half]
        elif axis == -1 and kind == FftType.IRFFT:  # a mode stands for its conjugate as well
            matrix = matrix[:half] * np.where(2 * np.arange(half) % length, 2, 1)[:, None]
        axes = {"dimension_numbers": (([array.ndim + axis], [0]), ((), ()))}
        turned = dot_general(graph, axes, array, as_nodes(graph, constant(graph, matrix)))
        array = np.moveaxis(turned, -1, axis)
    return each(lambda z: as_complex(z).real, array) if kind == FftType.IRFFT else array


CONVOLUTION_RULES: dict[str, Callable[..., Any]] = {
    "conv_general_dilated": convolve,
    "fft": fft,
    **{
        f"reduce_window_{name}": partial(_reduce_window, f"reduce_{name}")
        for name in ("sum", "max", "min")
    },
}
