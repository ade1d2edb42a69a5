"""The terminal: pipes that may close, and consoles that lack some characters."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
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
        try:
            self._stream.write(_spelt(text, getattr(self._stream, "encoding", None) or "utf-8"))
            self._stream.flush()
        except BrokenPipeError:
            # What is still buffered would fail again when Python exits.
            nowhere = os.open(os.devnull, os.O_WRONLY)
            os.dup2(nowhere, self._stream.fileno())
            os.close(nowhere)
        return len(text)


@contextmanager
def safe_streams() -> Iterator[None]:
    """Results are still written when what is printed cannot be shown, or is not read."""
    out, err = (cast(TextIO, stream and _SafeStream(stream)) for stream in (sys.stdout, sys.stderr))
    with redirect_stdout(out), redirect_stderr(err):
        yield
