"""Text whose values are separated by commas, semicolons, tabs, bars or spaces."""

import csv
import io
import re
from collections import Counter
from itertools import islice

from surfstat._errors import InputError
from surfstat.io.formats.grid import Row, filled

_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)


def separator_of(text: str) -> str:
    if declared := _DECLARED.match(text):
        return declared[1]
    lines = _first_lines(r"(?!#|```).*", text) or _first_lines(r".*", text)
    # Ties go to the earlier one: commas beside tabs or semicolons are decimal commas.
    separator = max("\t;,|", key=lambda candidate: _agreeing_lines(lines, candidate))
    if _agreeing_lines(lines, separator) * 2 > len(lines):
        return separator
    widths = {len(line.split()) for line in lines}
    return " " if min(widths, default=0) > 1 and separator not in lines[0] else separator


def _first_lines(pattern: str, text: str) -> list[str]:
    lines = (found[0] for found in re.finditer(rf"(?m)^{pattern}", text))
    return list(islice(filter(str.strip, lines), 200))


def _agreeing_lines(lines: list[str], separator: str) -> int:
    """How many lines share the commonest non-zero count of separators outside quotes."""
    counts = Counter(re.sub(r'"[^"]*"', "", line).count(separator) for line in lines)
    return max((n for count, n in counts.items() if count), default=0)


def split(text: str, separator: str | None = None) -> list[Row]:
    """The rows that hold anything, with the numbers of their lines."""
    separator = separator or separator_of(text)
    # Lines that are no part of the table are blanked, not removed, to keep the line numbers.
    text = re.sub(r"(?m)^```\w*[ \t]*$", "", text)
    if declared := _DECLARED.match(text):
        text = "\n" + text[declared.end() :]
    text = re.sub(r"(?m)^# .*", lambda comment: comment[0].replace('"', ""), text)
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    elif '"' in text:
        # The strict reader would reject a space between a closing quote and the separator.
        text = re.sub(rf'(?m)(?<=[^"]") +(?={re.escape(separator)}|$)', "", text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    rows, line = [], 1
    try:
        for cells in reader:
            rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"line {line} cannot be split into values ({error}). Look for a quotation mark that "
            "is not closed."
        ) from None
    return filled(rows)
