"""A file as rows of text, whatever it was saved as: delimited text, a workbook, Parquet, JSON or XML, zipped or not."""

import codecs
import csv
import datetime as dt
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any

from plugbid.errors import InputError
from plugbid.inputs.formats import limits
from plugbid.inputs.formats.across import Row, turned
from plugbid.inputs.formats.json_records import Records, json_tables
from plugbid.inputs.formats.limits import limit
from plugbid.inputs.formats.nem12 import is_nem12, nem12_table

GIVE_ENCODING = (
    "Give --encoding shift-jis (Japanese), gbk or big5 (Chinese), euc-kr (Korean), cp1251 (Cyrillic) or another, or "
    "save the file as UTF-8."
)

_AS_WINDOWS_WRITES = {"shift_jis": "cp932", "gb2312": "gb18030", "gbk": "gb18030", "big5": "cp950", "euc_kr": "cp949"}
_KANA = re.compile("[\u3041-\u30fc]{3}")
"""No other common encoding comes out as Japanese syllables when it is read as Shift-JIS."""

_CHUNK_BYTES = 4_000_000
_HEAD_ROWS = 120
_SEPARATORS = "\t;|,"
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class RowView:
    """One way to see a file as rows: split at one separator, one sheet of a workbook, or one table in JSON.

    `parts` names the sheet, or the paths of the lists, and `lists` is what those hold. `dropped` has the headers of
    columns that are not in the rows.
    """

    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    parts: tuple[str, ...] = ()
    lists: Records | None = field(default=None, compare=False)
    dropped: tuple[str, ...] = ()

    @property
    def records(self) -> int | None:
        """How many records the lists hold, if the file is JSON."""
        return None if self.lists is None else len(self.lists.own)

    @cached_property
    def head(self) -> list[Row]:
        """The first rows that are not blank. A wrong separator may break the quoting, which only ends the head."""
        head: list[Row] = []
        with suppress(InputError):
            head.extend(islice((row for row in self.rows() if any(map(str.strip, row[1]))), _HEAD_ROWS))
        return head


@dataclass(frozen=True)
class Source:
    path: Path
    views: list[RowView]
    legacy_encoding: bool = False
    warnings: tuple[str, ...] = ()


def open_source(path: Path, records: str | None = None, encoding: str | None = None) -> Source:
    """What a file holds decides how it is read, not its extension.

    `records` may name one list in JSON, and `encoding` is that of text that is not Unicode.
    """
    path = Path(path)
    content = read_bytes(path)
    try:
        if content.startswith(b"\x1f\x8b"):
            content = _gathered(path, gzip.GzipFile(fileobj=io.BytesIO(content)).read, "bytes unpacked")
        if content.startswith(b"PK\x03\x04"):
            content = _unzipped(path, content)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"The file is damaged or locked ({error}).", "Export it again.", file=path) from None
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _tables(path, _sheets(path, content))
    if content.startswith(b"PAR1\x15"):
        view = RowView(partial(_parquet, path, content))
        list(islice(view.rows(), 2))  # `head` would pass over an error, and take the file for an empty one
        return Source(path, [_upright(view)])
    content, legacy = as_utf8(path, content, encoding)
    start = content[:4096].lstrip()
    if not content.strip():
        raise InputError("The file is empty.", "Give a table with a header row and at least one row.", file=path)
    if start.startswith(b"%PDF") or re.match(rb"(?is)(?=<).*<(!doctype html|html|body|table)", start):
        raise InputError("This is a web page or a PDF, not a table.", "Export it as CSV, xlsx or JSON.", file=path)
    if start.startswith(b"<"):
        from plugbid.inputs.formats.entsoe_xml import entsoe_table

        rows, warnings = entsoe_table(path, content)
        return Source(path, [RowView(partial(enumerate, rows))], legacy, tuple(warnings))
    if re.match(rb'\{|\[\s*[\[{\]"]', start) or (path.suffix == ".json" and start.startswith(b"/")):
        return Source(path, list(map(json_view, json_tables(path, content, records))), legacy)
    return _tables(path, _splits(path, content), legacy)


def _tables(path: Path, views: list[RowView], legacy: bool = False) -> Source:
    if records := next((view for view in views if is_nem12(view.head)), None):
        rows, warnings = nem12_table(path, records.rows())
        return Source(path, [RowView(partial(iter, rows), records.separator)], legacy, tuple(warnings))
    return Source(path, list(map(_upright, views)), legacy)


def read_bytes(path: Path) -> bytes:
    try:
        limit(path, path.stat().st_size, limits.MAX_FILE_BYTES, "bytes")
        with path.open("rb") as file:
            return _gathered(path, file.read, "bytes")
    except FileNotFoundError:
        raise InputError("There is no such file.", "Check the path.", file=path) from None
    except OSError as error:
        cause = "This is a folder, not a file." if path.is_dir() else f"The file cannot be read: {error.strerror}."
        raise InputError(cause, "Check the path and its permissions.", file=path) from None


def _gathered(path: Path, read: Callable[[int], bytes], what: str) -> bytes:
    """All of a stream, whose size may not be known. Delimited text is refused as soon as a row is too long."""
    content = io.BytesIO()
    chunk = read(_CHUNK_BYTES)
    delimited = re.match(rb'(?!PK\x03)(\xef\xbb\xbf)?[\w",;][^\0]', chunk)
    while chunk:
        content.write(chunk)
        limit(path, content.tell(), limits.MAX_FILE_BYTES, what)
        if delimited and len(chunk) - max(map(chunk.rfind, (b"\n", b"\r", b"\0"))) > limits.MAX_ROW_BYTES + 1:
            limits.check_rows(path, content.getvalue(), _SEPARATORS)
        chunk = read(_CHUNK_BYTES)
    return content.getvalue()


def _splits(path: Path, content: bytes) -> list[RowView]:
    """Delimited text, split at each separator that it may have."""
    limit(path, max(content.count(b"\n"), content.count(b"\r")) - 1, limits.MAX_ROWS, "rows")
    start = content[:4096].lstrip()
    declared = re.match(rb'"?sep=(.)"?[,;\t]*[\r\n]', start, re.IGNORECASE)
    present = "".join(each for each in _SEPARATORS if each.encode() in content)
    spaced = re.match(rb"[^\r\n]*\S +\S", start)
    separators = declared[1].decode("latin-1") if declared else present or (" " if spaced else ",")
    limits.check_rows(path, content, separators)
    limit(path, max(content.count(each.encode()) for each in separators), limits.MAX_DELIMITED_CELLS, "cells")
    return [RowView(partial(_delimited, path, content, each), each) for each in separators]


def _upright(view: RowView) -> RowView:
    table = turned(view.head, view.rows)
    return replace(view, rows=table.rows, dropped=tuple(table.left_out)) if table else view


def as_utf8(path: Path, content: bytes, asked: str | None = None) -> tuple[bytes, bool]:
    """Text as UTF-8 without a byte-order mark, and whether any bytes had to be taken for Windows-1252."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    even, odd = content[0:200:2], content[1:200:2]
    if not encoding and max(even.count(0), odd.count(0)) > len(even) / 2:
        encoding = "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    if encoding:
        content = content.decode(encoding, "replace").encode()
    content = content.replace(codecs.BOM_UTF8, b"").rstrip(b"\0\x1a")
    if re.search(rb"[\1-\10]", content[:4096]) and b"\0" in content:
        raise InputError("This is not a text file.", "Save it as CSV, xlsx or JSON.", file=path)
    content = content.replace(b"\0", b"")
    if fenced := re.fullmatch(rb"\s*```\w*(\s.*)```\s*", content, re.DOTALL):  # pasted from Markdown
        content = fenced[1]
    try:
        content.decode()
    except UnicodeDecodeError:
        if asked:
            return _decoded(path, content, asked).encode(), False
        with suppress(UnicodeDecodeError):
            if _KANA.search(japanese := content.decode("cp932")):
                return japanese.encode(), False
        return content.decode(errors="surrogateescape").translate(_WINDOWS_1252).encode(), True
    return content, False


def _decoded(path: Path, content: bytes, encoding: str) -> str:
    try:
        return content.decode(_AS_WINDOWS_WRITES.get(codecs.lookup(encoding).name, encoding))
    except LookupError:
        raise InputError(f"--encoding {encoding} is not known.", GIVE_ENCODING) from None
    except UnicodeError:
        raise InputError(f"The file is neither UTF-8 nor {encoding}.", GIVE_ENCODING, file=path) from None


def _delimited(path: Path, content: bytes, separator: str) -> Iterator[Row]:
    lines = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = extra_lines = width = 0
    try:
        for number, cells in enumerate(reader, 1):
            if reader.line_num == number + extra_lines:
                width = len(cells)
            else:
                extra_lines = reader.line_num - number
                # A quoted line break is fine, but not a cell that has swallowed whole rows.
                if width > 2 and any("\n" in cell and cell.count(separator) >= width - 1 for cell in cells):
                    number -= 1
                    raise csv.Error
            yield number, cells
    except csv.Error as error:
        cause, remedy = "A quotation mark opens a cell and is never closed.", "Close it or remove it."
        if "limit" in str(error) and reader.line_num == number + extra_lines + 1:
            cause = f"The row is too long: the limit for one cell is {csv.field_size_limit():,} characters."
            remedy = "Check that this is the right file, with a line for each row."
        raise InputError(cause, remedy, file=path, row=number + 1) from None


def _unzipped(path: Path, content: bytes) -> bytes:
    """The one file in an archive, as market operators send it. A workbook is an archive too, and stays whole."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = [each for each in archive.infolist() if not each.is_dir() and not each.filename.startswith("__MACOSX")]
    limit(path, sum(each.file_size for each in members), limits.MAX_UNPACKED_BYTES, "bytes unpacked")
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        for sheet in (each for each in members if each.filename.startswith("xl/worksheets/")):
            with archive.open(sheet) as xml:
                if corner := re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', xml.read(4096)):
                    width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(corner[1])))
                    limit(path, width * int(corner[2]), limits.MAX_CELLS, "cells in a sheet")
        return content
    if len(members) != 1:
        raise InputError(
            f"The archive holds {len(members)} files.", "Unpack it, and name one or the folder.", file=path
        )
    limit(path, members[0].file_size, limits.MAX_FILE_BYTES, "bytes unpacked")
    inner = _gathered(path, archive.open(members[0]).read, "bytes unpacked")
    return _unzipped(path, inner) if members[0].filename.endswith(".xlsx") else inner


def _sheets(path: Path, content: bytes) -> list[RowView]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    def rows(cells: list[list[Any]]) -> Iterator[Row]:
        return ((number, list(map(_cell_text, row))) for number, row in enumerate(cells, 1))

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except CalamineError as error:
        remedy = "Save it again as xlsx without a password, or as CSV."
        raise InputError(f"The workbook cannot be opened ({error}).", remedy, file=path) from None
    return [RowView(partial(rows, cells), parts=(name,)) for name, cells in sheets.items()]


def _parquet(path: Path, content: bytes) -> Iterator[Row]:
    from plugbid.parquet import Unreadable, rows_of

    try:
        for number, cells in enumerate(rows_of(io.BytesIO(content), limits.MAX_CELLS, limits.MAX_UNPACKED_BYTES), 1):
            limit(path, number - 1, limits.MAX_ROWS, "rows")
            limit(path, len(cells), limits.MAX_COLUMNS, "columns")
            yield number, cells
    except Unreadable as error:
        remedy = "Export it again, with only the days and columns that you need."
        raise InputError(f"The Parquet file cannot be read: {error}.", remedy, file=path) from None


def _cell_text(value: object) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value)
    if isinstance(value, dt.timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "" if value is None or isinstance(value, list | dict) else str(value)


def json_view(table: Records) -> RowView:
    def rows() -> Iterator[Row]:
        return ((number, list(map(_cell_text, cells))) for number, cells in enumerate(table.rows()))

    return RowView(rows, parts=tuple(table.paths), lists=table)
