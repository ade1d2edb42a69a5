"""The `surfstat` command. Each command has its own module and imports the engine when it runs."""

import atexit
import gc
import signal
import sys
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A user's mistake ends in one message."""
    if arguments is None:
        # The process is ours. Searching the libraries' objects for garbage, again and again while
        # they load and once more at the end, would take a quarter of a short command's time.
        gc.set_threshold(20_000)
        atexit.register(gc.freeze)
        # Unwinding removes the files that are half written.
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        from surfstat.cli._app import dispatch

        return dispatch(list(sys.argv[1:] if arguments is None else arguments))
    except BaseException as error:
        # A library that is interrupted while it loads may raise an error of its own.
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__context__
        if cause is None:
            raise
        return 130
