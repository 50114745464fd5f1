"""numba's compiler, without the work that a kernel does not need.

The passes that shape the arithmetic stay as numba has them: each function is simplified, and then optimized with its
steps inlined. Their order decides which product of a sum is fused, and so the last bit of a result.
"""

import copy
import functools
import gc
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import codegen, compiler

# They fuse array expressions, release references and print annotations. A kernel has none of these.
_IDLE_PASSES = {"nopython_rewrites", "ir_legalization", "annotate_types"}


class _Library(codegen.JITCodeLibrary):
    """The LLVM code of a step. It becomes machine code only as a part of a kernel."""

    def __init__(self, generator: Any, name: str, is_inlined: bool) -> None:
        super().__init__(generator, name)
        self.is_inlined = is_inlined
        self.subroutines: dict[_Library, None] = {}  # An ordered set of those that it calls, however indirectly.
        self.enable_object_caching()

    def add_ir_module(self, module: ir.Module) -> None:
        for function in module.functions:
            if function.name.startswith("_ZN7cpython"):  # It only unpacks Python's arguments, once for each call.
                function.attributes.add("noinline")
                function.attributes.add("optnone")
            elif any(isinstance(each.type, ir.VectorType) for block in function.blocks for each in block.instructions):
                _keep_loops_rolled(function)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:  # numba builds a pipeline for those too.
                builder = self._codegen._pass_builder()
                builder.getFunctionPassManager().run(function, builder)

    def finalize(self) -> None:
        self._codegen._check_llvm_bugs()
        for library in dict.fromkeys(self._linking_libraries):
            self.subroutines |= getattr(library, "subroutines", {})
            if getattr(library, "is_inlined", True):
                self._link(library)
            else:
                self.subroutines = {library: None} | self.subroutines
        builder = self._codegen._pass_builder()
        builder.getModulePassManager().run(self._final_module, builder)
        self._finish()

    def _link(self, library: Any) -> None:
        self._final_module.link_in(library._get_module_for_linking(), preserve=True)

    def _finish(self) -> None:
        self._finalized = True


class _KernelLibrary(_Library):
    def _finish(self) -> None:
        module = self._final_module
        # Subroutines are optimized already, so they come in last. One that is linked may ask for another.
        while wanted := [each for each in self.subroutines if _is_missing(module, each)]:
            for library in wanted:
                self._link(library)
        for function in module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = "internal"  # Its name is unique only in the process that compiled it.
        module.verify()
        self._finalize_final_module()


def _is_missing(module: Any, subroutine: _Library) -> bool:
    declared = {function.name for function in module.functions if function.is_declaration}
    return any(function.name in declared for function in subroutine.get_defined_functions())


def _keep_loops_rolled(function: ir.Function) -> None:
    """Unroll only the loops of constant length.

    LLVM would also make up to eight copies of the body of any other. That is most of its time, and gains nothing
    where each pass works on whole vectors.
    """
    module, earlier = function.module, set()
    for block in function.blocks:
        earlier.add(block)
        if any(isinstance(target, ir.Block) and target in earlier for target in block.terminator.operands):
            loop = module.add_metadata([str(len(module.metadata))])  # A node of its own, which must name itself first.
            loop.operands = (loop, module.add_metadata(["llvm.loop.unroll.runtime.disable"]))
            block.terminator.set_metadata("llvm.loop", loop)


@functools.cache
def _remembering(context: Any) -> Any:
    """A typing context that looks up each operator only once for the same types."""
    twin, known = copy.copy(context), dict[Any, Any]()

    def resolve(function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or not isinstance(function, types.Function):
            return context.resolve_function_type(function, arguments, keywords)
        if known.get(key := (function, *arguments)) is None:
            known[key] = context.resolve_function_type(function, arguments, keywords)
        return known[key]

    twin.resolve_function_type = resolve
    return twin


class Pipeline(compiler.Compiler):
    """For `numba.njit(pipeline_class=...)`. A function that Python cannot call is taken for a step."""

    def compile_extra(self, function: Any) -> Any:
        was_collecting = gc.isenabled()
        gc.disable()  # It would search the growing heap again and again, and find little.
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()

    def define_pipelines(self) -> Any:
        state, target = self.state, self.state.targetctx  # Each compilation has its own copy of the target.
        kind = _Library if state.flags.no_cpython_wrapper else _KernelLibrary
        state.library = kind(target.codegen(), state.func_id.func_qualname, state.flags.forceinline)
        state.typingctx = target.typing_context = _remembering(state.typingctx)
        if kind is _Library:
            # numba files a step under its entry point, which has to be some built-in function of its own.
            target.get_executable = lambda *_: [].clear
        (passes,) = super().define_pipelines()
        passes.passes = [(each, text) for each, text in passes.passes if each.name() not in _IDLE_PASSES]
        passes.finalize()
        return [passes]
