"""Has numba build machine code only for the functions that Python calls.

By itself it optimises and builds every function, with a wrapper for Python and once for each constant argument, and
then all of it again inside each caller. This leans on numba's private methods.
"""

import fcntl
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.types import unliteral

WRAPPER, ENVIRONMENT = "_ZN7cpython", "_ZN08NumbaEnv"  # how numba's names begin: the wrapper is what Python calls


class _Program(JITCodeLibrary):
    """A function with all that it calls, optimised in one pass."""

    _linking_libraries: list[Any]

    def finalize(self) -> None:
        self._linking_libraries = list(reversed(_callees_first(self, {})))[1:]  # what nothing calls yet is left out
        super().finalize()

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and not function.name.startswith(WRAPPER):
                function.linkage = "internal"
        for variable in self._final_module.global_variables:
            if variable.name.startswith(ENVIRONMENT):
                variable.linkage = "linkonce_any"  # so those that nothing uses are dropped
        builder = _pass_builder(self._codegen)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)

    def serialize_using_object_code(self) -> Any:
        """Nothing is ever linked to it, so beside the machine code only the wrapper's name is kept."""
        name = next(function.name for function in self._final_module.functions if function.name.startswith(WRAPPER))
        outline = llvm.parse_assembly(f'@"{name}" = global i8 0')
        return self.name, "object", (self._get_compiled_object(), outline.as_bitcode())


class _Part(_Program):
    """A function that is only linked into its callers. It has no machine code, so no place for an environment."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def finalize(self) -> None:
        """It is tidied here, once for all its callers."""
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.run(self._final_module, _pass_builder(self._codegen))
        self._finalized = True


def _pass_builder(codegen: Any) -> Any:
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_unrolling = False
    return llvm.create_pass_builder(codegen._tm, options)


def _callees_first(library: Any, found: dict[Any, None]) -> dict[Any, None]:
    for callee in library._linking_libraries if isinstance(library, _Program) else ():
        if callee not in found:
            _callees_first(callee, found)
    found[library] = None
    return found


class _Pipeline(Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        kind = _Part if state.flags.no_cpython_wrapper else _Program
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()


class _Callee(CPUDispatcher):
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        return super().get_call_template([unliteral(kind) for kind in arguments], keywords)


class _Cache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first import all that it can compile, which takes longer than to load every kernel."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


@contextmanager
def _locked(folder: str) -> Iterator[None]:
    """A process waits for what another is compiling, and then loads it."""
    with ExitStack() as stack:
        with suppress(OSError):  # not every file system has locks
            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


class Entry(CPUDispatcher):
    """What Python calls. Compiled code that names it gets a `_Callee` of the same function."""

    _cache: Any

    def __init__(self, function: Callable[..., Any], own_cache: Callable[[], Any], options: dict[str, Any]) -> None:
        """`own_cache` gives a context in which numba's cache is where this function's should be."""
        super().__init__(function, targetoptions=options, pipeline_class=_Pipeline)
        self._own_cache = own_cache

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock:
            if not isinstance(self._cache, _Cache):
                with self._own_cache():
                    self._cache = _Cache(self.py_func)
            with _locked(self._cache.cache_path):
                return super().compile(signature)

    @cached_property
    def _callee(self) -> _Callee:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return _Callee(self.py_func, targetoptions=options, pipeline_class=_Pipeline)

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_
