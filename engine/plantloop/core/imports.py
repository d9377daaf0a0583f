"""Safe imports in a process that loads libraries on one thread while it works on another."""

import importlib
import sys
import threading
from functools import cache
from typing import Any


@cache
def import_in_turns() -> None:
    """From now on one thread imports at a time, in this whole process.

    Python locks each module apart. When two threads enter a package at different modules and wait for each other, it
    lets one go on with a module half made, and numba or pydantic then stays broken. No public hook spans an import.
    """
    machinery: Any = getattr(importlib, "_bootstrap", None)
    if (load := getattr(machinery, "_find_and_load", None)) is None:
        return
    queue, turn, thread = threading.Lock(), threading.Lock(), threading.local()

    def load_in_turn(name: str, *arguments: Any, **options: Any) -> Any:
        if name in sys.modules or getattr(thread, "has_turn", False):
            return load(name, *arguments, **options)
        # Whoever waits holds the queue, so a thread with many imports to make cannot keep the turn.
        with queue:
            turn.acquire()
        try:
            thread.has_turn = True
            return load(name, *arguments, **options)
        finally:
            thread.has_turn = False
            turn.release()

    machinery._find_and_load = load_in_turn
