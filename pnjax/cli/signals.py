"""Ctrl-C, and a batch system's SIGTERM, end any command within seconds."""

import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130
_STOPS = signal.SIGINT, signal.SIGTERM
_GRACE_SECONDS = 2.0
# It outlasts an interrupt that a library swallows.
stopped = threading.Event()


@contextmanager
def stop_signals() -> Iterator[None]:
    def interrupt(*_: object) -> None:
        stopped.set()
        raise KeyboardInterrupt

    can_listen = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, interrupt) for number in _STOPS if can_listen}
    stopped.clear()
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def end_if_deaf() -> None:
    """Python handles no signal while its main thread is in XLA. A sweep that has counts to store never is."""
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.detach())

    def watch() -> None:
        while heard.recv(1)[0] not in _STOPS or stopped.wait(_GRACE_SECONDS):
            pass
        os._exit(INTERRUPTED)

    threading.Thread(target=watch, daemon=True).start()
