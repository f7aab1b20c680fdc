"""Compile a tree of kernels as one program.

numba optimises each function and makes machine code of it, then does both again inside every
caller, and passes each named tuple of arrays as dozens of arguments. Here the inner functions are
only translated, and the kernel that Python calls optimises them all once, as its private parts.
That takes about a fifth off the time to compile, and drops the unused arguments.

This reaches into numba, so it is done only under the versions that it was tried with. Under any
other the same kernels are compiled in the ordinary way.
"""

from types import SimpleNamespace
from typing import Any

import numba

_TRIED = {(0, 61), (0, 68)}


def _options() -> tuple[dict[str, Any], dict[str, Any]]:
    if numba.version_info.short not in _TRIED:
        return {}, {}
    from llvmlite.binding import Linkage
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class Part(JITCodeLibrary):  # type: ignore[misc]
        codegen = SimpleNamespace(set_env=lambda *_: None)

        def _optimize_final_module(self) -> None:
            """Left to the whole."""

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            return 0

    class Whole(JITCodeLibrary):  # type: ignore[misc]
        def _optimize_final_module(self) -> None:
            for function in self._final_module.functions:
                if function.linkage == Linkage.linkonce_odr and "bsmrmr" in function.name:
                    function.linkage = Linkage.internal
                    # A private function's arguments may be rearranged, and the JIT's loader would
                    # hand it to later code that asks for the same name.
                    function.name += ".private"
            super()._optimize_final_module()

    def pipeline(library: type) -> dict[str, Any]:
        class Pipeline(Compiler):  # type: ignore[misc]
            def compile_extra(self, function: Any) -> Any:
                self.state.library = library(self.state.targetctx.codegen(), function.__qualname__)
                if library is Whole:
                    self.state.library.enable_object_caching()
                return super().compile_extra(function)

        return {"pipeline_class": Pipeline}

    return pipeline(Part), pipeline(Whole)


AS_PART, AS_WHOLE = _options()
