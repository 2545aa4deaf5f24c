"""Finding the encoding of a text file, and removing invisible differences from its text."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from typing import IO

from pyomo_wdro._advice import Message, Option, joined
from pyomo_wdro._errors import DataError, MissingDependencyError, require
from pyomo_wdro.reading._limits import measured_chunks

# The encoding that each byte-order mark declares. UTF-32 comes first because its mark starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# The encodings that an error may suggest: the code pages of Windows, and the Chinese standard.
_CODE_PAGES = [f"cp{number}" for number in (874, 932, 949, 950, *range(1250, 1259))] + ["gb18030"]
# The letters beyond ASCII of French, German, Spanish, Portuguese, Italian and Catalan, Swedish and Finnish, and Danish
# and Norwegian. Icelandic is absent because its bytes are also ordinary Turkish.
_ALPHABETS = ("àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíóúñüç", "áàâãçéêíóôõúü", "àçèéìíïòóùúü", "åäöšžé", "æøåé")
# The signs of Windows-1252 that may occur in any of those languages.
_WESTERN_SIGNS = set("€£¥¢§©®™°±²³¹µ·¼½¾×÷ªº«»¿¡‘’‚“”„–—…•‰´\xa0\xad")
# What words in other code pages turn into when they are read as Windows-1252.
_FOREIGN_SPELLING = re.compile(
    r"[^\x00-\x7f]{4}"  # another script
    r"|[^\W\d_][£¥¢§©±³¹¼½¾¿¡÷ªº]+[^\W\d_]|^[£¥¼¾][^\W\d_]{2}|[^\W\d_]{3}[³¹¾¿]"  # Polish, Slovak, Romanian
    r"|ì\w|ù\w|^œ[^iu]|iæ$|^è[^\Wrv]|è[aeiouk]"  # Czech, Polish, Croatian
)
# A run of ASCII letters and of characters beyond ASCII, other than spaces, dashes and apostrophes.
_WORD = re.compile(r"[^\x00-@\[-`{-\x7f\xa0–—’]+")
# What replaces each invisible character: nothing for control and zero-width ones, a space for special spaces.
_INVISIBLE = dict.fromkeys("\x00\x1a\u200b\u200e\u200f\u2060\ufeff", "") | dict.fromkeys("\xa0\u2007\u2009\u202f", " ")


def find_encoding(file: IO[bytes], encoding: str | None, separator: str | None) -> str:
    """An encoding in which the whole file is valid. The same pass holds the file to the size limits."""
    file.seek(0)
    head = file.read(4096)
    encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if head.startswith(mark)), encoding
    ) or _utf16_without_mark(head)
    chunks = measured_chunks(file, separator)
    if encoding is None:
        return _detect(chunks)
    _check_decodes(chunks, encoding)
    return encoding


def check_encoding_name(encoding: str) -> None:
    """Raise a `DataError` unless Python knows a text encoding of this name."""
    try:
        " ".encode(encoding)
    except (LookupError, UnicodeError):
        raise DataError(f"{encoding!r} is not an encoding. Use a name such as 'utf-8' or 'cp1250'.") from None


def tidy(text: str) -> str:
    """The text without invisible characters, with ordinary spaces, and with each accent joined to its letter."""
    for invisible, replacement in _INVISIBLE.items():
        if invisible in text:
            text = text.replace(invisible, replacement)
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def _utf16_without_mark(head: bytes) -> str | None:
    """The encoding of a file with no byte-order mark: UTF-16 if many alternate bytes are zero, and else None.

    A file with many control characters is refused, since it is not text.
    """
    even_zeros = head[::2].count(0)
    odd_zeros = head[1::2].count(0)
    if abs(odd_zeros - even_zeros) > len(head) / 8:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 50:
        raise DataError("the file is not text, a workbook or Parquet. Save it as CSV or xlsx.")
    return None


def _check_decodes(chunks: Iterable[tuple[int, bytes]], encoding: str) -> None:
    """Raise a `DataError` unless all chunks are valid in this encoding. Each comes with its first line's number."""
    line = 1
    check_encoding_name(encoding)
    try:
        decoder = codecs.getincrementaldecoder(encoding)()
        for line, chunk in chunks:  # noqa: B007  (the message needs the line)
            decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        raise DataError(
            f"{_bad_byte(line, error)}, which is not valid {encoding}. "
            "Save the file again as UTF-8, or name its real encoding."
        ) from None
    except UnicodeError as error:
        raise DataError(f"the file is not {encoding} ({error}). Name its real encoding.") from None


def _detect(chunks: Iterable[tuple[int, bytes]]) -> str:
    """UTF-8 if every chunk is valid in it, else Windows-1252 if that gives Western words, else a `DataError`."""
    # How much of the text beyond ASCII is valid UTF-8, and how much is not.
    valid = 0
    invalid = 0
    first_bad = ""
    unclear = ""
    for line, raw in chunks:
        if raw.isascii():
            continue
        try:
            valid += len(raw) - len(raw.decode())
        except UnicodeDecodeError as error:
            readable = raw.decode(errors="ignore")
            valid += len(readable) - len(raw.decode("ascii", "ignore"))
            invalid += len(raw) - len(readable.encode())
            first_bad = first_bad or _bad_byte(line, error)
            unclear = unclear or _objection_to_cp1252(line, raw)
    if not invalid:
        return "utf-8"
    if valid >= invalid:
        raise DataError(
            f"{first_bad}, which is not UTF-8 like the rest: the file mixes encodings. Retype that cell, or pass ",
            Option("encoding"),
            " if it is one code page.",
        )
    if unclear:
        raise DataError(unclear)
    return "cp1252"


def _objection_to_cp1252(line: int, raw: bytes) -> str:
    """A message about the first word that is not Western when read as Windows-1252, or empty text if all are."""
    text = raw.decode("cp1252", "replace")
    words = [word for word in dict.fromkeys(_WORD.findall(text)) if not word.isascii()]
    if not (foreign := next((word for word in words if not _is_western(word)), None)):
        return ""
    start = text.index(foreign)
    return Message(
        f"the file is not UTF-8, and line {_line_at(line, raw, start)} has {foreign[:40]!r} when read "
        f"as Windows-1252, so its encoding is unclear. ",
        _code_page_advice(raw, start, len(foreign)),
    )


def _bad_byte(line: int, error: UnicodeDecodeError) -> str:
    """The start of a message about the byte that could not be decoded, in a chunk that starts on `line`."""
    return f"line {_line_at(line, error.object, error.start)} has the byte {error.object[error.start]:#x}"


def _line_at(first: int, raw: bytes, position: int) -> int:
    """The line of the byte at `position`, in a chunk that starts on line `first`."""
    return first + (raw.count(b"\n", 0, position) or raw.count(b"\r", 0, position))


def _is_western(word: str) -> bool:
    """Whether a Western European language could spell this word.

    Statistical detectors often take a table with a few accents for Baltic or Central European. So this test
    decides, and a detector only suggests code pages for the error message.
    """
    lower = word.lower()
    if len(word) > 1 and not re.search("[a-z]", lower) and not re.fullmatch(r"[\W²³µ]*\w?\W*", word):
        return False
    if _FOREIGN_SPELLING.search(lower) or re.search("[À-Þ][a-z]*[a-z][À-Þ]|[a-z][À-Þ]|[ÂÃ][\x80-¿]", word):
        return False
    letters = {letter for letter in lower if not letter.isascii()} - _WESTERN_SIGNS
    return any(letters <= set(alphabet) for alphabet in _ALPHABETS)


def _code_page_advice(raw: bytes, start: int, length: int) -> str:
    """A sentence that offers likely code pages, each with its reading of the word of `length` bytes at `start`."""
    try:
        detector = require("charset_normalizer", "files")
    except MissingDependencyError:
        guesses = []
    else:
        # Digits and separators would drown the few words that tell code pages apart.
        words = dict.fromkeys(re.findall(rb"[@-\xff]+", raw[max(0, start - 10**5) : start + 10**5]))
        sample = b" ".join(word for word in words if not word.isascii())
        guesses = [match.encoding for match in detector.from_bytes(sample, cp_isolation=_CODE_PAGES)]
    readings: dict[str, str] = {}
    for name in [*guesses[:3], "cp1250", "cp1251", "cp1252"]:
        readings.setdefault(raw[start : start + min(length, 40)].decode(name, "replace"), name)
    choices = [Message(Option("encoding", name), f" for {word!r}") for word, name in readings.items()]
    return Message("Save it as UTF-8, or pass its code page: ", joined(", ", choices), ".")
