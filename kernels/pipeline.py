"""Numba's compiler without the work that kernels do not need, which is a quarter of a first run.

Each change overrides a method of Numba's. A release that drops the method compiles in its own way, and as correctly.
If it renames something else that is used here, the function is compiled again by Numba's own compiler.
"""

import gc
from contextlib import suppress
from functools import partial
from typing import Any

from llvmlite import ir
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder, Flags
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

# For what our kernels lack: closures, array expressions, `with`, branches on types. Users' kernels get these too.
_IDLE_PASSES = {
    "dead_branch_prune",
    "inline_closure_likes",
    "inline_inlinables",
    "literal_unroll",
    "LiteralPropagation",
    "nopython_rewrites",
    "rewrite_semantic_constants",
    "with_lifting",
}
_DEFAULT_FLAGS = Flags().values()


class _QuickFlags(Flags):
    """Numba compares the flags for each candidate of each operator."""

    def values(self) -> dict[str, Any]:
        return _DEFAULT_FLAGS | self._values


class _KernelCode(JITCodeLibrary):
    """Optimized once, with its callees. The unpacking of Python's arguments is long and runs once, so it is not."""

    def add_ir_module(self, module: ir.Module) -> None:
        for function in module.functions:
            if function.name.startswith("_ZN7cpython"):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _InnerCode(JITCodeLibrary):
    """Simplified, and kept as LLVM's code: each kernel takes a copy, so machine code of its own would never run."""

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # which keeps a copy with the bodies
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"


class _Lower(Lower):
    def delvar(self, name: str) -> None:
        """No reference is counted, so there is none to release."""

    def post_lower(self) -> None:
        """Tell LLVM to leave loops of unknown length as they are.

        Ours are short and already run on lanes: vectorising and unrolling them slows the code and its compilation.
        """
        super().post_lower()
        hints = [
            self.module.add_metadata(["llvm.loop.vectorize.enable", ir.IntType(1)(0)]),
            self.module.add_metadata(["llvm.loop.unroll.runtime.disable"]),
        ]
        seen = set()
        for block in self.function.blocks:
            seen.add(block)
            if isinstance(block.terminator, ir.Branch) and block.terminator.operands[0] in seen:
                loop = ir.MDValue(self.module, hints, name=str(len(self.module.metadata)))
                loop.operands = (loop, *hints)
                block.terminator.set_metadata("llvm.loop", loop)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = f"{__name__}.lowering"
    lowering_class = _Lower

    def run_pass(self, state: Any) -> Any:
        kind = _InnerCode if state.flags.no_cpython_wrapper else _KernelCode
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().run_pass(state)


class _Trimmed(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        idle = _IDLE_PASSES if str(self.state.func_id.modname).startswith(f"{__package__}.") else ()
        pipeline.passes = [
            (_Lowering if step is NativeLowering else step, text)
            for step, text in pipeline.passes
            if step.name() not in idle
        ]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        self.state.flags = _QuickFlags(self.state.flags)
        was_collecting = gc.isenabled()
        gc.disable()  # it would walk the compiler's millions of objects again and again
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class Compiler(compiler.Compiler):
    """The trimmed compiler, until it has failed on a function that the plain one compiles."""

    is_trimmed = True

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._make_trimmed = partial(_Trimmed, *arguments, **keywords)

    def compile_extra(self, function: Any) -> Any:
        if Compiler.is_trimmed:
            with suppress(Exception):  # an error in the function itself is raised again below
                return self._make_trimmed().compile_extra(function)
        result = super().compile_extra(function)
        Compiler.is_trimmed = False
        return result
