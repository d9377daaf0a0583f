"""Asking a running test to stop, from another thread or by a signal."""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_SIGNALS = {
    "SIGINT": "Ctrl-C",
    "SIGTERM": "SIGTERM",
    "SIGHUP": "the terminal closing",
    "SIGBREAK": "Ctrl-Break",
    "SIGQUIT": "SIGQUIT",
    "SIGTSTP": "Ctrl-Z",
}
# What Windows tells a console's programs before it ends them.
_CONSOLE_ENDINGS = {2: "the console closing", 5: "logging off", 6: "the computer shutting down"}
# The one reason to stop that leaves new settings in place.
KEEP = "The trial was ended early, to keep the new settings."


class Stop:
    """A plain flag. An `Event` takes a lock, which a signal handler could find its own thread holding.

    It also counts as requested once the `wider` one is.
    """

    def __init__(self, wider: "Stop | None" = None) -> None:
        self._wider = wider
        self._reason = ""

    @property
    def reason(self) -> str:
        return self._reason or (self._wider.reason if self._wider else "")

    def request(self, reason: str = "Stopped by the user.") -> None:
        self._reason = self._reason or reason


@contextmanager
def stopping_on_signals(stop: Stop, *, pass_on: bool = False, may_suspend: bool = False) -> Iterator[None]:
    """Turn the signals that end a program into a request, so that none can cut the safe write short.

    With `pass_on`, the first signal takes its usual effect afterwards: a script must not go on to its next test.
    Ctrl-Z would leave a valve unguarded, so it stops the test too, unless the program `may_suspend`.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []

    def handle(number: int, _: Any) -> None:
        caught.append(number)
        stop.request(f"Stopped by {_SIGNALS[signal.Signals(number).name]}.")

    earlier = {}
    for name in _SIGNALS:
        number = getattr(signal, name, None)
        if name == "SIGTSTP" and may_suspend:
            continue
        # Under nohup the user has asked for the test to outlive the terminal.
        if number is not None and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
            earlier[number] = signal.signal(number, handle)
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if caught and pass_on:
            signal.raise_signal(caught[0])


def console_handler(stop: Stop, is_over: threading.Event) -> Callable[[int], bool]:
    """Windows calls this on a thread apart, and ends the process when it returns, or else after about 5 s."""

    def handle(event: int) -> bool:
        if event not in _CONSOLE_ENDINGS:
            return False
        stop.request(f"Stopped by {_CONSOLE_ENDINGS[event]}.")
        return is_over.wait()

    return handle


@contextmanager
def outlasting_console(stop: Stop) -> Iterator[None]:
    """On Windows, closing the console ends Python before any handler of a signal runs. This holds that end back."""
    if sys.platform != "win32":
        yield
        return
    is_over = threading.Event()
    handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(console_handler(stop, is_over))
    ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        is_over.set()
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, False)
