"""Pieces of messages and displays."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


def listing(values: Iterable[Any], most: int = 12) -> str:
    """Some values for a message."""
    texts = [str(value) for value in values]
    return ", ".join(texts[:most]) + (f", ... ({len(texts)} in all)" if len(texts) > most else "")


def suggestion(name: Any, known: Iterable[Any]) -> str:
    """A sentence that offers the nearest name, if one is near."""
    spelled = {str(other).lower(): other for other in known}
    close = get_close_matches(str(name).lower(), spelled, 1)
    return f" Did you mean {spelled[close[0]]!r}?" if close else ""


def without_mathematics(html: str) -> str:
    """HTML in which a notebook leaves dollar signs alone."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'
