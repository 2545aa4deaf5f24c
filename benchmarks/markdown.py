"""Tables as the docs show them."""

import pandas as pd


def markdown(title: str, table: pd.DataFrame) -> str:
    """A titled table, with a named index as its first columns."""
    table = table.reset_index() if any(table.index.names) else table
    header = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in table.columns]
    rows = [
        header,
        ["---"] * len(header),
        *([_text(value) for value in row] for row in table.astype(object).to_numpy()),
    ]
    return f"{title}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _text(value: object) -> str:
    if isinstance(value, float):
        return "" if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) and not isinstance(value, bool) else str(value)
