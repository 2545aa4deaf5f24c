"""Opening a file, unpacking it if it is compressed, and telling its format from its first bytes."""

import bz2
import gzip
import lzma
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any, Literal

from pyomo_wdro._errors import DataError
from pyomo_wdro._wording import listing
from pyomo_wdro.reading._limits import TABLE

# The kinds of file that are read.
Format = Literal["text", "workbook", "parquet"]

# For the first bytes of each kind of compressed file, as a pattern, the function that opens it.
_DECOMPRESSORS: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY&SY": bz2.open, rb"\xfd7zXZ\0": lzma.open}
# A zip file that holds one of these is an xlsx or an ods workbook, and not a packed table.
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
# For the first bytes of each format that is not read, as a pattern, what the error calls it.
_UNSUPPORTED = {
    rb'(\xef\xbb\xbf)?\s*(\[\s*[\[{]|\{\s*")': "JSON",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table|\?xml)": "HTML or XML",
    rb"%PDF": "a PDF document",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "packed otherwise than by gzip, bzip2, xz or zip",
}


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[tuple[IO[bytes], Format]]:
    """The unpacked content of a file, which can be read more than once, and its format. Its suffix is ignored."""
    try:
        with ExitStack() as stack:
            try:
                file: IO[bytes] = stack.enter_context(open(os.path.expanduser(path), "rb"))
            except OSError as error:
                raise DataError(f"cannot read the file: {error.strerror}. Check the path.") from error
            TABLE.check(size=os.fstat(file.fileno()).st_size)
            if not file.seekable():
                file = _copied(file, stack.enter_context(tempfile.TemporaryFile()))
            file = _unpacked(file, stack)
            yield file, _format(_head(file))
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise DataError(f"the file is damaged or cut short ({error}). Copy or save it again.") from error


def _head(file: IO[bytes]) -> bytes:
    """The first bytes of a file, which is left at its start."""
    file.seek(0)
    head = file.read(256)
    file.seek(0)
    return head


def _copied(pipe: IO[bytes], copy: IO[bytes]) -> IO[bytes]:
    """Copy a pipe, which can be read only once, into the file `copy`, and return that."""
    while chunk := pipe.read(2**20):
        copy.write(chunk)
        TABLE.check(size=copy.tell())
    return copy


def _unpacked(file: IO[bytes], stack: ExitStack) -> IO[bytes]:
    """The content of a compressed file, or of the only file in a zip archive. Any other file is returned as it is."""
    head = _head(file)
    for magic, unpack in _DECOMPRESSORS.items():
        if re.match(magic, head):
            return stack.enter_context(unpack(file))
    if not head.startswith(b"PK\x03\x04"):
        return file
    archive = stack.enter_context(zipfile.ZipFile(file))
    if _WORKBOOK_PARTS.intersection(archive.namelist()):
        return file
    names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)\.", name)]
    if len(names) != 1:
        raise DataError(f"the zip file holds {len(names)} files ({listing(names)}). Unpack it, and name one.")
    TABLE.check(size=archive.getinfo(names[0]).file_size)
    try:
        return stack.enter_context(archive.open(names[0]))
    except RuntimeError as error:
        raise DataError("the zip file has a password or an unusual compression. Unpack it first.") from error


def _format(head: bytes) -> Format:
    """The format of a file that starts with these bytes. One that is not supported raises a `DataError`."""
    for magic, name in _UNSUPPORTED.items():
        if re.match(magic, head):
            raise DataError(f"the file is {name}, which is not read. Save the table as CSV, xlsx or Parquet.")
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "workbook"
    return "parquet" if head.startswith(b"PAR1\x15") else "text"
