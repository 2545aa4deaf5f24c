"""From bytes to text."""

import codecs
import re
import unicodedata

from pyomo_wdro._errors import DataError, MissingDependencyError, require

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
_INVISIBLE = re.compile("[\x00\x1a\u200b\u200e\u200f\u2060\ufeff]")
_ODD_SPACES = re.compile("[\xa0\u2007\u2009\u202f]")


def decode(raw: bytes, encoding: str | None) -> str:
    """The text of a file, with \\n for every line end."""
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), encoding)
    text = _decode_as(raw, encoding) if encoding else _detect(raw)
    return tidy(text.replace("\r\n", "\n").replace("\r", "\n"))


def tidy(text: str) -> str:
    """Text without the differences that nobody can see."""
    if text.isascii():
        return text.replace("\x00", "").replace("\x1a", "")
    return unicodedata.normalize("NFC", _ODD_SPACES.sub(" ", _INVISIBLE.sub("", text)))


def _decode_as(raw: bytes, encoding: str) -> str:
    try:
        return raw.decode(encoding)
    except LookupError:
        raise DataError(f"{encoding!r} is not an encoding. Use a name such as 'utf-8' or 'cp1250'.") from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise DataError(
            f"line {line} has the byte {raw[error.start]:#x}, which is not valid {encoding}. "
            "Save the file again as UTF-8, or name its real encoding."
        ) from None


def _detect(raw: bytes) -> str:
    head = raw[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(odd - even) > len(head) / 8:
        return _decode_as(raw, "utf-16-le" if odd > even else "utf-16-be")
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 50:
        raise DataError("the file is not text or an xlsx workbook. Save it as CSV or xlsx.")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError as error:
        start = error.start
    valid = len(raw.decode("utf-8", "ignore")) - len(raw.decode("ascii", "ignore"))
    if valid >= len(raw) - len(raw.decode("utf-8", "ignore").encode()):
        raise DataError(
            f"line {_line(raw, start)} has the byte {raw[start]:#x}, which is not UTF-8 like the rest: "
            "the file mixes encodings. Retype that cell, or pass encoding=... if it is one code page."
        )
    text = raw.decode("cp1252", "replace")
    words = [word for word in dict.fromkeys(_WORD.findall(text)) if not word.isascii()]
    if foreign := next((word for word in words if not _is_western(word)), None):
        start = text.index(foreign)
        raise DataError(
            f"the file is not UTF-8, and line {_line(raw, start)} has {foreign[:40]!r} when read "
            f"as Windows-1252, so its encoding is unclear. {_advice(raw, start, len(foreign))}"
        )
    return text


def _line(raw: bytes, position: int) -> int:
    return len(raw[: position + 1].splitlines())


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
    choices = ", ".join(f"encoding={name!r} for {word!r}" for word, name in readings.items())
    return f"Save it as UTF-8, or pass its code page: {choices}."
