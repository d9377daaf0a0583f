"""Two savings in PyInstaller's analysis of some 4,000 modules. Neither changes what it collects."""

import gc
from types import CodeType
from typing import Any


def quicken() -> None:
    from PyInstaller.lib.modulegraph.modulegraph import ModuleGraph  # type: ignore[import-untyped]

    # The analysis holds thousands of syntax trees, which the collector would walk again and again.
    gc.disable()
    if (scan := getattr(ModuleGraph, "_scan_bytecode", None)) is None:
        return

    def scan_top_level(graph: Any, module: Any, code: CodeType, is_scanning_imports: bool) -> None:
        """With the imports known from the source, it wants only the globals, yet disassembles every function."""
        if not is_scanning_imports:
            code = code.replace(co_consts=tuple(None if isinstance(one, CodeType) else one for one in code.co_consts))
        scan(graph, module, code, is_scanning_imports)

    ModuleGraph._scan_bytecode = scan_top_level
