"""numba, arranged to compile sooner and to start sooner.

numba optimises every function together with all that it calls, makes machine code of the lot, and caches it. So a
kernel that is five calls deep is worked on five times. Here a kernel that another one calls is only translated, as a
*part*, and the work is done once, for the kernel that Python calls. That halves the wait, and the code is as fast.

This relies on private methods of numba. Under any version but the tested one, kernels are compiled in numba's own way.
"""

import logging
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numba
from numba.extending import intrinsic, overload

_TESTED = "0.68."
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Callable[..., Any]) -> Any:
    if not numba.__version__.startswith(_TESTED) or numba.config.DISABLE_JIT:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    return _kernel_class()(function)


def borrowed(array: Any) -> Any:
    """In a kernel: the same array with no count of its references, so it must not outlive the one given.

    numba counts each time an array is passed on, with an atomic instruction, which slows a reading by 6%.
    """
    return array


@intrinsic  # type: ignore[untyped-decorator]
def _without_owner(_: object, array_type: Any) -> Any:
    def generate(context: Any, builder: Any, _: object, arguments: Any) -> Any:
        array = context.make_array(array_type)(context, builder, arguments[0])
        array.meminfo, array.parent = array.meminfo.type(None), array.parent.type(None)
        return array._getvalue()

    return array_type(array_type), generate


overload(borrowed)(lambda array: lambda array: _without_owner(array))


def compile_for(kernel: Any, *examples: object) -> None:
    """For arguments of these types, without running it."""
    if hasattr(kernel, "compile"):
        kernel.compile(tuple(map(numba.typeof, examples)))


def is_cached(kernel: Any) -> bool:
    """False only if it is known that its first call must compile it."""
    return bool(getattr(kernel, "is_cached", True))


@cache
def _announce() -> None:
    logging.getLogger("detectors").warning(
        "Compiling numerical code. This happens once, and later runs are quick."
    )


@cache
def _kernel_class() -> Any:
    from numba.core import caching, codegen, compiler, registry, runtime, types

    class PartLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

    class PartCompiler(compiler.Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Callable[..., Any]) -> Any:
            context, self.state.flags.no_compile = self.state.targetctx, True
            self.state.library = PartLibrary(context.codegen(), function.__qualname__)
            # Callers find a part by its entry point, which must be a built-in of its own and is never called.
            part = super().compile_extra(function)._replace(entry_point=[].copy)
            context.insert_user_function(part.entry_point, part.fndesc, [part.library])
            return part

    class Cache(caching.FunctionCache):  # type: ignore[misc]
        def load_overload(self, signature: object, context: object) -> Any:
            """Without loading the compiler first, which takes half a second."""
            runtime.rtsys.initialize(context)
            with self._guard_against_spurious_io_errors():
                if (found := self._load_overload(signature, context)) is not None:
                    return found
            _announce()
            return None

    class Kernel(registry.CPUDispatcher):  # type: ignore[misc]
        def __init__(self, function: Callable[..., Any]) -> None:
            super().__init__(function, targetoptions={"nopython": True, "nogil": True, **_OPTIONS})

        def compile(self, signature: object) -> Any:
            self._cache = self._on_disk
            return super().compile(signature)

        @property
        def is_cached(self) -> bool:
            return bool(self.signatures or self._on_disk._cache_file._load_index())

        @property
        def _numba_type_(self) -> Any:
            return types.Dispatcher(self._part)

        @cached_property
        def _on_disk(self) -> Cache:
            return Cache(self.py_func)

        @cached_property
        def _part(self) -> Any:
            return numba.njit(no_cpython_wrapper=True, pipeline_class=PartCompiler, **_OPTIONS)(self.py_func)

    return Kernel
