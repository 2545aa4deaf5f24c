"""From bytes to text."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from typing import IO

from pyomo_wdro._advice import Message, Option, joined
from pyomo_wdro._errors import DataError, MissingDependencyError, require
from pyomo_wdro.reading._limits import measured_chunks

# UTF-32 comes first because its mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{number}" for number in (874, 932, 949, 950, *range(1250, 1259))] + ["gb18030"]
# Icelandic is absent because its bytes are also ordinary Turkish.
_ALPHABETS = ("àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíóúñüç", "áàâãçéêíóôõúü", "àçèéìíïòóùúü", "åäöšžé", "æøåé")
_WESTERN_SIGNS = set("€£¥¢§©®™°±²³¹µ·¼½¾×÷ªº«»¿¡‘’‚“”„–—…•‰´\xa0\xad")
_FOREIGN_SPELLING = re.compile(
    r"[^\x00-\x7f]{4}"  # another script
    r"|[^\W\d_][£¥¢§©±³¹¼½¾¿¡÷ªº]+[^\W\d_]|^[£¥¼¾][^\W\d_]{2}|[^\W\d_]{3}[³¹¾¿]"  # Polish, Slovak, Romanian
    r"|ì\w|ù\w|^œ[^iu]|iæ$|^è[^\Wrv]|è[aeiouk]"  # Czech, Polish, Croatian
)
_WORD = re.compile(r"[^\x00-@\[-`{-\x7f\xa0–—’]+")
_UNSEEN = dict.fromkeys("\x00\x1a\u200b\u200e\u200f\u2060\ufeff", "") | dict.fromkeys("\xa0\u2007\u2009\u202f", " ")


def find_encoding(file: IO[bytes], encoding: str | None, separator: str | None) -> str:
    """An encoding in which the whole file is valid. The same pass holds the file to the size limits."""
    file.seek(0)
    head = file.read(4096)
    encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), encoding) or _unmarked(head)
    chunks = measured_chunks(file, separator)
    if encoding is None:
        return _detect(chunks)
    _check(chunks, encoding)
    return encoding


def check_encoding_name(encoding: str) -> None:
    try:
        " ".encode(encoding)
    except (LookupError, UnicodeError):
        raise DataError(f"{encoding!r} is not an encoding. Use a name such as 'utf-8' or 'cp1250'.") from None


def tidy(text: str) -> str:
    """Text without the differences that nobody can see."""
    for unseen, replacement in _UNSEEN.items():
        if unseen in text:
            text = text.replace(unseen, replacement)
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def _unmarked(head: bytes) -> str | None:
    """UTF-16, if every other byte is zero."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(odd - even) > len(head) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 50:
        raise DataError("the file is not text, a workbook or Parquet. Save it as CSV or xlsx.")
    return None


def _check(chunks: Iterable[tuple[int, bytes]], encoding: str) -> None:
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
    """UTF-8 if it fits throughout, else Windows-1252 if that gives Western words."""
    valid = invalid = 0
    first_bad = unclear = ""
    for line, raw in chunks:
        if raw.isascii():
            continue
        try:
            valid += len(raw) - len(raw.decode())
        except UnicodeDecodeError as error:
            readable = raw.decode(errors="ignore")
            valid += len(readable) - len(raw.decode("ascii", "ignore"))
            invalid += len(raw) - len(readable.encode())
            first_bad, unclear = first_bad or _bad_byte(line, error), unclear or _doubt(line, raw)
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


def _doubt(line: int, raw: bytes) -> str:
    """Why these bytes may not be Windows-1252, if there is a reason."""
    text = raw.decode("cp1252", "replace")
    words = [word for word in dict.fromkeys(_WORD.findall(text)) if not word.isascii()]
    if not (foreign := next((word for word in words if not _is_western(word)), None)):
        return ""
    start = text.index(foreign)
    return Message(
        f"the file is not UTF-8, and line {_line(line, raw, start)} has {foreign[:40]!r} when read "
        f"as Windows-1252, so its encoding is unclear. ",
        _advice(raw, start, len(foreign)),
    )


def _bad_byte(line: int, error: UnicodeDecodeError) -> str:
    return f"line {_line(line, error.object, error.start)} has the byte {error.object[error.start]:#x}"


def _line(first: int, raw: bytes, position: int) -> int:
    return first + (raw.count(b"\n", 0, position) or raw.count(b"\r", 0, position))


def _is_western(word: str) -> bool:
    """Whether a Western European language could spell this.

    Statistical detectors often take a table with a few accents for Baltic or Central European, so they
    only advise.
    """
    lower = word.lower()
    if len(word) > 1 and not re.search("[a-z]", lower) and not re.fullmatch(r"[\W²³µ]*\w?\W*", word):
        return False
    if _FOREIGN_SPELLING.search(lower) or re.search("[À-Þ][a-z]*[a-z][À-Þ]|[a-z][À-Þ]|[ÂÃ][\x80-¿]", word):
        return False
    letters = {letter for letter in lower if not letter.isascii()} - _WESTERN_SIGNS
    return any(letters <= set(alphabet) for alphabet in _ALPHABETS)


def _advice(raw: bytes, start: int, length: int) -> str:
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
