"""Messages on standard error, in terms of flags."""

import ast
import re
import shlex
import sys

_KEYWORDS = (
    "categorical|numeric|ignore|encoding|separator|decimal|sheet|header_line|na_values|case|day_first|"
    "missing|positive|solver|time_limit|alpha|totals|frozen"
)
_QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_OPTION = re.compile(rf"\b({_KEYWORDS})=(\[?{_QUOTED}\]?|\[?\.\.\.\]?|True|False|\d+)")
_ONE_HOT = re.compile(rf"\bone_hot=\{{({_QUOTED}): (\[.*?\])\}}")
# Advice that only the Python interface can follow.
_PHRASES = {
    r"Declare it with levels=.*": "Correct it, or fit on a file that has it.",
    r"Leave it out, merge its rare levels, or declare .*": "Merge its rare levels, or use --ignore.",
    r"Write one with LinearPredictor\.save\.": "Write one with pyomo-wdro fit --out.",
    r"level_costs=\{'(.*?)': Ordinal\(\.\.\.\)\} or Cyclic\(\.\.\.\)": r"--ordinal \1=A,B,C or --cyclic \1=A,B,C",
    r"pass level_costs=\{'(.*?)': .*": r"pass --ordinal \1=... with the order.",
    r" in the metric(?= for)": "",
    r"\bl1_ratio\b": "--l1-ratio",
    r"\bmethod='(\w+)'": r"--methods \1",
    r"(\(|first in )row (\d+)": r"\1data row \2",
}


def note(text: str) -> None:
    """One line on standard error."""
    print("pyomo-wdro:", " ".join(text.splitlines()), file=sys.stderr)


def in_flags(message: str) -> str:
    """A library message, with its ways out as flags in place of keyword arguments."""
    for phrase, replacement in _PHRASES.items():
        message = re.sub(phrase, replacement, message)
    return _OPTION.sub(_flag, _ONE_HOT.sub(_one_hot, message))


def _one_hot(match: re.Match[str]) -> str:
    feature, columns = ast.literal_eval(match[1]), ast.literal_eval(match[2])
    return "--one-hot " + shlex.quote(feature if columns == [...] else f"{feature}={','.join(columns)}")


def _flag(match: re.Match[str]) -> str:
    flag, value = "--" + match[1].replace("_", "-"), match[2]
    if value in ("True", "False"):
        return flag if value == "True" else "--month-first"
    if value.strip("[]") == "...":
        return f"{flag} ..."
    text = str(ast.literal_eval(value.strip("[]")))
    # Apart from its flag, a value that starts with a dash would be read as another flag.
    return flag + ("=" if text.startswith("-") else " ") + shlex.quote(text)
