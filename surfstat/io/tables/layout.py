"""Where a table sits in its grid: titles above it, its header, and rows that are not data."""

from collections import Counter
from collections.abc import Sequence
from statistics import median_high

from surfstat._errors import InputError, listing, plural, warn
from surfstat.design.ids import is_id
from surfstat.io.formats.grid import Grid, Row, is_summary
from surfstat.io.tables.values import NO_NUMBER, is_number, is_word


def crop(grid: Grid, *, ragged: bool = False) -> Grid:
    """The grid as a rectangle, without titles, comments and empty margins.

    Lines of different lengths are refused, unless `ragged`.
    """
    rows = _table_rows(grid)
    used = [[i for i, cell in enumerate(row.cells) if cell] for row in rows]
    right = max(columns[-1] for columns in used) + 1
    # In text a leading separator is written on purpose: in a matrix it is a gap.
    left = min(columns[0] for columns in used) if grid.spreadsheet else 0
    if not grid.spreadsheet and not ragged:
        width = min(len(rows[0].cells), right)
        for row, columns in zip(rows, used, strict=True):
            if len(row.cells) < width or columns[-1] >= width:
                raise InputError(
                    f"{grid.where(row)} has {plural(len(row.cells), 'value')} "
                    f"({listing(row.cells, 5)}), but line {rows[0].line} has {width}. Give every "
                    "line one value for each column, and put text that holds a separator in "
                    "quotes; or delete the line if it is not data."
                )
    return grid.keep([Row(line, (cells + [""] * right)[left:right]) for line, cells in rows])


def _table_rows(grid: Grid) -> list[Row]:
    """The header and the data. A warning says what else there was."""
    plain = [row for row in grid.rows if not _is_comment(row)]
    # Where every row under the header starts with #, it is part of an id.
    if not plain or (len(plain) == 1 and plain[0] != grid.rows[-1]):
        plain = grid.rows
    typical = median_high(_filled(row) for row in plain)
    start = next((i for i, row in enumerate(plain) if not _is_title(row, typical)), 0)
    rows = plain[start:]
    above = [row for row in grid.rows if row.line < rows[0].line]
    if above and (header := _commented_header(above[-1], grid.keep(rows))):
        rows.insert(0, header)
        above.pop()
    if above:
        shown = " ".join(filter(None, above[0].cells))[:60]
        warn(f"{grid.name}: skipped {plural(len(above), 'line')} above the table, from {shown!r}.")
    kept = {row.line for row in rows}
    if among := [row for row in grid.rows[len(above) :] if row.line not in kept]:
        shown = listing((f"{row.line} ({' '.join(row.cells)[:30].strip()})" for row in among), 6)
        warn(f"{grid.name}: left out as comments, since they start with #: line {shown}.")
    return rows


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("#") and row.cells[0] not in NO_NUMBER


def _commented_header(comment: Row, rest: Grid) -> Row | None:
    """A last comment names the columns, as NumPy writes it, if no row of names follows."""
    first, *others = (row.cells for row in rest.rows)
    cells = [comment.cells[0].removeprefix("# "), *comment.cells[1:]]
    if cells[0] == "#" and len(cells) == len(first) + 1:
        cells = cells[1:]
    if not _is_comment(comment) or len(cells) != len(first) or not all(cells):
        return None
    columns = list(zip(first, *others, strict=False))
    named = any(is_id(top) or (is_word(top) and _are_numbers(under)) for top, *under in columns)
    data = any(map(is_number, first)) or any(top in under for top, *under in columns)
    return Row(comment.line, cells) if data and not named else None


def _filled(row: Row) -> int:
    return len(row.cells) - row.cells.count("")


def _is_title(row: Row, typical: int) -> bool:
    # pandas leaves the first name empty, which in two columns is half of the header.
    if typical == 2 and not row.cells[0]:
        return False
    return _filled(row) <= typical / 2 and is_word(next(filter(None, row.cells)))


def surely_header(grid: Grid) -> bool:
    """Whether the first row has an id column's name, or a word on top of numbers."""
    for name, *cells in zip(*(row.cells for row in grid.rows), strict=True):
        if is_id(name) or (is_word(name) and _are_numbers(cells)):
            return True
    return False


def _are_numbers(cells: Sequence[str]) -> bool:
    return not any(map(is_word, cells)) and any(map(is_number, cells))


def named_cells(
    grid: Grid, names: Sequence[str] | None = None
) -> tuple[dict[str, Sequence[str]], list[Row]]:
    """The cells under each name, and their rows. Names are the first row's, unless given."""
    body = grid.rows
    if names is None:
        header, *body = grid.rows
        names = header.cells
        if not body:
            raise InputError(f"{grid.name} has column names ({listing(names, 5)}) but no rows.")
        check_unique([name for name in names if name], grid.where(header))
        _check_one_header(grid, header, body)
    _check_no_summary(grid, body)
    columns = zip(names, zip(*(row.cells for row in body), strict=True), strict=True)
    cells: dict[str, Sequence[str]] = {}
    for number, (name, column) in enumerate(columns, 1):
        if name or any(column):
            cells[name or _unused_name(f"unnamed_{number}", names)] = column
    return cells, body


def _unused_name(name: str, names: Sequence[str]) -> str:
    return _unused_name(name + "_", names) if name in names else name


def check_unique(names: Sequence[str], where: str) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"{where}: more than one column is named {listing(map(repr, repeated), 5)}. Give each "
            "column a name of its own, in one header row."
        )


def _check_one_header(grid: Grid, header: Row, body: list[Row]) -> None:
    for row in body:
        if row.cells == header.cells and len(row.cells) > 1 and any(map(is_word, row.cells)):
            raise InputError(f"{grid.where(row)} repeats the header. Delete it.")
    # One word among numbers is a stray. A row of units has no number at all, and is only dashes,
    # in brackets, over several numeric columns, or without the text that every other row has.
    first, *rest = body
    if len(rest) < 2 or any(map(is_number, first.cells)):
        return
    columns = list(zip(first.cells, zip(*(row.cells for row in rest), strict=True), strict=True))
    units = [top for top, cells in columns if is_word(top) and _are_numbers(cells)]
    unlabelled = any(top in NO_NUMBER and all(cells) for top, cells in columns)
    dashes = len(first.cells) > 1 and not "".join(first.cells).strip("-–—:")
    if dashes or len(units) > 1 or (units and (unlabelled or units[0][0] in "([")):
        raise InputError(
            f"{grid.where(first)} ({listing(units or filter(None, first.cells), 5)}) looks like a "
            "row of units or a second header. Keep one row of column names above the data."
        )


def _check_no_summary(grid: Grid, body: list[Row]) -> None:
    labels = [next(filter(None, row.cells)) for row in body]
    once = {label for label, count in Counter(labels).items() if count == 1 and is_summary(label)}
    for row, label in zip(body[::-1], labels[::-1], strict=True):
        column = row.cells.index(label) if label in once and len(body) > 2 else None
        if column is not None and sum(other.cells[column] == label for other in body) == 1:
            doubt = (
                f"{grid.where(row)}: {label!r} looks like a summary of the other rows, and would "
                "count as an observation. Delete the row, or rename it if it is one."
            )
            if row in body[-2:]:  # An SD may follow the mean.
                raise InputError(doubt)
            warn(doubt)
