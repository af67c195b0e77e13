"""Tells the rows of data from whatever else stands in a table, and refuses those that are broken."""

from collections.abc import Callable, Iterator
from operator import itemgetter

from .._reading import Note
from .._table.cells import is_text, is_value, quoted
from .._table.names import role, split_run
from .._table.table import Batch, Row, Table, filled, padded, streamed
from .._time.pace import find_pace, is_setting
from .layout import Layout


class Skipped:
    """The lines of a serial capture that are no data: the device's messages, and rows garbled on the wire."""

    def __init__(self, note: Note) -> None:
        self._note, self._count = note, 0

    def add(self, line: int) -> None:
        if not self._count:
            self._note(f"Line {line} is not a whole row of data, and is left out.")
        self._count += 1

    def close(self) -> None:
        if self._count > 1:
            self._note(f"In all, {self._count:,} such lines are left out.")


class RowFilter:
    """Passes the data of a layout. `cut_short()` is the number of a last line that has no ending."""

    def __init__(
        self, layout: Layout, note: Note, place: str, cut_short: Callable[[], int] = lambda: 0, serial: bool = False
    ) -> None:
        self._layout, self._note, self._place, self._cut_short = layout, note, place, cut_short
        self._skipped = Skipped(note) if serial else None
        self._header = header = layout.header.cells if layout.header else []
        self._most = len(header) or layout.width
        self._least = min(layout.width, max(filled(header), *(filled(row.cells) for row in layout.data)))
        # Where runs stand side by side, each with its time, a row may stop at the end of one.
        times = [k for k, name in enumerate(header) if role(split_run(name, any_label=True)[0]) == "time"]
        self._breaks = [k for k in times if k - 1 not in times and k > times[0]]
        self._lead = layout.numeric[0]
        self._repeats = [row.cells for row in (layout.header, layout.units) if row]
        self._footer: Row | None = None

    def table(self, batches: Iterator[Batch], preamble: list[list[str]]) -> Table:
        """The table in `batches`, which begin at the top of the file. `preamble` is the rows above the data."""
        layout, names = self._layout, [cell.strip() for cell in self._header]
        used = max(filled(row.cells) for row in layout.data)
        names = [name if k < used or not is_setting(name) else "" for k, name in enumerate(names)]
        width = max(layout.width, filled(names))
        if (top := layout.header.line if layout.header else layout.start) > 1:
            self._note(f"The table starts at {self._place} {top}.")
        if width > layout.width and not self._breaks:
            self._note(
                f"The header has {width} names but the rows have {layout.width} fields, which take the first names."
            )
        units = [cell.strip().strip("()[]{} ") for cell in layout.units.cells] if layout.units else []
        table = streamed(padded(names, width), units, self._data(batches), [row.cells for row in layout.data])
        table.place, table.serial = self._place, self._skipped is not None
        # A setting may also head a column of its own, with its value in the first row.
        settings = [[table.names[k] for k in table.empty], [table.head[k][0] for k in table.empty]]
        table.pace = find_pace(preamble) or find_pace(settings)
        return table

    def _data(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        for batch in batches:
            if self._is_plain(batch):
                yield batch
            else:
                yield Batch.of(list(filter(self._is_data, map(Row, batch.lines, batch.rows()))))
        if self._footer:
            self._note(f"The text from {self._place} {self._footer.line} on is not data and is left out.")
        if self._skipped:
            self._skipped.close()

    def _is_plain(self, batch: Batch) -> bool:
        """Whether every row is evidently data. Asking this of many rows at once is what makes reading fast."""
        widths = batch.widths
        if self._footer or batch.lines[0] < self._layout.start or min(widths) < self._least or max(widths) > self._most:
            return False
        if self._skipped and not all(map(self._layout.fits, batch.rows())):
            return False
        leads = batch.column(self._lead)
        if not all(leads) or any(cell in leads for cells in self._repeats for cell in cells[self._lead :][:1]):
            return False
        return any("".join(map(itemgetter(end), leads)).isdigit() for end in (-1, 0))

    def _is_data(self, row: Row) -> bool:
        line, cells = row
        if line < self._layout.start or not filled(cells):
            return False
        if cells in self._repeats:
            self._note("The header comes again among the rows, and is passed over.")
            return False
        whole = (len(cells) >= self._least or len(cells) in self._breaks) and filled(cells) <= self._most
        if self._skipped:
            if not (whole := whole and self._layout.fits(padded(cells, self._layout.width))):
                self._skipped.add(line)
            return whole
        if self._is_remark(cells):
            self._footer = self._footer or row
            return False
        if self._footer:
            text = quoted(next(cell for cell in self._footer.cells if is_text(cell)))
            where = f"{self._place} {self._footer.line}"
            raise ValueError(f"{where}: {text} is not a number. Correct it, or start the line with #.")
        if whole:
            return True
        short = len(cells) < self._least
        if short and line == self._cut_short():
            self._note(f"The last {self._place}, {line}, is cut short and left out.")
            return False
        fix = "Leave a cell empty for a missing value." if short else "Quote any that hold a separator."
        expected = self._least if short else self._most
        raise ValueError(f"{self._place} {line} has {len(cells)} fields where {expected} are expected. {fix}")

    def _is_remark(self, cells: list[str]) -> bool:
        """Whether the row is text where data should be, such as a closing remark or a row of totals."""
        if len(cells) > self._lead and (lead := cells[self._lead].strip()):
            return not (lead[-1].isdigit() and lead[0] in "+-.0123456789" and len(cells) >= self._least) and is_text(
                lead
            )
        return not any(map(is_value, cells)) and any(map(is_text, cells))
