"""Stop promptly on Ctrl-C or `kill`, even from inside a long call of LAPACK."""

import os
import signal
import socket
import sys
import threading
import time

_GRACE = 2.0  # seconds that the program gets to tidy up


def stop_on_signals() -> None:
    """Let SIGTERM unwind as Ctrl-C does, and end the process if either goes unheard.

    Python handles a signal only between its own instructions. Ending at any moment is safe:
    a batch's rows are transactions, and the next run recovers a folder.
    """
    if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.fileno())

    def watch() -> None:
        with heard, told:
            while (number := heard.recv(1)[0]) not in (signal.SIGINT, signal.SIGTERM):
                pass
            time.sleep(_GRACE)
            os._exit(128 + number)

    threading.Thread(target=watch, daemon=True).start()
