"""The base of PyTensor Ops that run a Numba kernel, and fall back on a plain graph under JAX."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from pytensor.compile import optdb
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor import TensorVariable


@cache
def _source_digest(*paths: str) -> str:
    return hashlib.sha256(b"".join(Path(path).read_bytes() for path in paths)).hexdigest()


class KernelOp(Op):
    """An Op whose ``kernel`` is a Numba function of its inputs."""

    __props__ = ()
    kernel: Any

    def plain(self, *inputs: TensorVariable) -> list[TensorVariable]:
        """The same outputs from stock Ops."""
        raise NotImplementedError

    @property
    def cache_token(self) -> str:
        """Changes with the source, so that no stale machine code is loaded from a cache."""
        paths = inspect.getfile(type(self)), inspect.getfile(self.kernel.py_func)
        return type(self).__name__ + _source_digest(*paths)

    def perform(self, node: Apply, inputs: list[Any], storage: list[list[Any]]) -> None:
        results = self.kernel(*inputs)
        for cell, result in zip(storage, results if len(storage) > 1 else [results]):
            cell[0] = result


@register_funcify_and_cache_key(KernelOp)
def _numba_implementation(op: KernelOp, node: Apply, **kwargs: Any) -> tuple[Callable, str]:
    return op.kernel, op.cache_token


@node_rewriter([KernelOp])
def _use_plain_graph(fgraph: Any, node: Apply) -> list[TensorVariable]:
    return node.op.plain(*node.inputs)


optdb.register("pd_models_plain", in2out(_use_plain_graph), "jax", "pytorch", "mlx", position=0.05)
