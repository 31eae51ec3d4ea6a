"""What the compiled solvers share: their decorator, the call of an expression's code, and a small inverse.

numba's disk cache notices only changes to a function's own file. After editing this one, delete the caches.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core.caching import FunctionCache
from numba.extending import intrinsic


class _OptionalCache(FunctionCache):
    """A disk cache that costs only time when it is full, read-only or damaged."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, data)


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A decorator for machine code that is kept on disk where that is possible."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        dispatcher = numba.njit(error_model="numpy", nogil=True, **options)(function)
        with suppress(RuntimeError):  # No folder is writable, so each process compiles for itself.
            dispatcher._cache = _OptionalCache(function)
        return dispatcher

    return decorate


def _call(
    context: Any, code: Any, variables: Any, parameters: Any, constants: Any, values: Any, columns: Any
) -> Any:
    """Run the machine code of expressions. Every argument is an address, as `array.ctypes.data` gives."""

    def generate(context: Any, builder: Any, signature: Any, addresses: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        function = builder.inttoptr(addresses[0], ir.FunctionType(ir.VoidType(), [pointer] * 5).as_pointer())
        builder.call(function, [builder.inttoptr(address, pointer) for address in addresses[1:]])
        return context.get_dummy_value()

    return numba.void(code, variables, parameters, constants, values, columns), generate


call: Any = intrinsic(_call)


@compiled()
def implicit_inverse(
    entries: np.ndarray, rows: np.ndarray, columns: np.ndarray, factor: float, work: np.ndarray
) -> None:
    """Put (I − factor · ∂f/∂x)⁻¹ into the right half of `work` (n, 2n), by Gauss–Jordan elimination.

    The Jacobian is given by its entries. Those beyond the states, and those that are undefined, are left out.
    """
    n = len(work)
    work[:] = 0.0
    for i in range(n):
        work[i, i] = work[i, n + i] = 1.0
    for e in range(len(rows)):
        if columns[e] < n and np.isfinite(entries[e]):
            work[rows[e], columns[e]] -= factor * entries[e]
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if abs(work[i, k]) > abs(work[pivot, k]):
                pivot = i
        size = work[pivot, k]
        for j in range(2 * n):
            kept = work[pivot, j]
            work[pivot, j] = work[k, j]
            work[k, j] = kept / size
        for i in range(n):
            share = work[i, k]
            if i != k and share != 0.0:
                for j in range(2 * n):
                    work[i, j] -= share * work[k, j]
