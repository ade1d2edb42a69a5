"""The terminal: pipes that may close, and consoles that lack some characters."""

import errno
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any, TextIO, cast

_PLAIN = {
    **{"≠": "!=", "≤": "<=", "≥": ">=", "−": "-", "×": "x", "±": "+/-", "≈": "~", "∞": "inf"},
    **{"²": "^2", "χ": "chi", "η": "eta", "α": "alpha", "–": "-", "—": "-", "─": "-", "…": "..."},
}


def terminal_width() -> int | None:
    """None where output goes to a file or a pipe, unless COLUMNS says otherwise."""
    shown = os.environ.get("COLUMNS", "").isdecimal() or (sys.stdout and sys.stdout.isatty())
    return shutil.get_terminal_size().columns if shown else None


def _spelt(text: str, encoding: str) -> str:
    """`text` in the characters that `encoding` has."""
    lacking = {c for c in set(text) if not c.encode(encoding, "ignore")}
    plain = {
        ord(c): _PLAIN.get(c) or c.encode("ascii", "backslashreplace").decode() for c in lacking
    }
    return text.translate(plain)


class _SafeStream:
    """A stream that drops its text once the reader has gone, as after `| head`."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        if not isinstance(text, str):  # How click tells a text stream from a binary one.
            raise TypeError("Only text can be written.")
        with self._unless_closed():
            self._stream.write(_spelt(text, getattr(self._stream, "encoding", None) or "utf-8"))
        self.flush()
        return len(text)

    def flush(self) -> None:
        with self._unless_closed():
            self._stream.flush()

    @contextmanager
    def _unless_closed(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Windows reports a closed pipe as an invalid argument.
            if not isinstance(error, ConnectionError) and error.errno != errno.EINVAL:
                raise
            # What is still buffered would fail again when Python exits.
            with suppress(OSError, AttributeError), Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def safe_streams() -> Iterator[None]:
    """Results are still written when what is printed cannot be shown, or is not read."""
    out, err = (cast(TextIO, stream and _SafeStream(stream)) for stream in (sys.stdout, sys.stderr))
    with redirect_stdout(out), redirect_stderr(err):
        yield
