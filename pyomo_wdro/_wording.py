"""Small helpers for the text of messages and of notebook displays."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


def listing(values: Iterable[Any], most: int = 12) -> str:
    """The values between commas. If there are more than `most`, the first ones and the count."""
    texts = [str(value) for value in values]
    return ", ".join(texts[:most]) + (f", ... ({len(texts)} in all)" if len(texts) > most else "")


def suggestion(name: Any, known: Iterable[Any]) -> str:
    """ "A sentence "Did you mean ...?" with the known name most like `name`, or empty text if none is similar."""
    spelled = {str(other).lower(): other for other in known}
    close = get_close_matches(str(name).lower(), spelled, 1)
    return f" Did you mean {spelled[close[0]]!r}?" if close else ""


def without_mathematics(html: str) -> str:
    """Wrap HTML so that a notebook does not typeset the text between its dollar signs as formulas."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'
