"""Held-out costs as ratios. Every mean is geometric."""

import numpy as np
import pandas as pd

from benchmarks.evidence.methods import INSURANCE
from benchmarks.markdown import markdown

_FIT = ["task", "test", "table", "rows", "draw"]
_METHODS = ["nominal", "ridge", "continuous", "radius", "L1", "L1 and radius"]
_TESTS = ["random", "later", "unseen", "mislabelled", "noisy"]
_PAIRS = [("radius", "nominal"), ("radius", "continuous"), ("L1 and radius", "L1")]
_PAIRS += [(f"L1, radius {radius}", "L1") for radius in INSURANCE]


def write(results: pd.DataFrame) -> str:
    logs = np.log(results.pivot_table("cost", _FIT, "method"))
    against_lasso = logs[_METHODS].sub(logs["lasso"], axis=0)
    unshifted = against_lasso.xs("random", level="test")

    def ratios(table: pd.DataFrame, by: list[str]) -> pd.DataFrame:
        return np.exp(table.groupby(by).mean()).map("{:.3f}".format)

    def changes(each: pd.Series) -> str:
        return f"{np.expm1(each.mean()):+.1%} ± {100 * np.exp(each.mean()) * each.sem():.1f}"

    paired = pd.DataFrame({f"{one} against {other}": logs[one] - logs[other] for one, other in _PAIRS})
    parts = [
        markdown("Cost over the tuned lasso's on random splits, by training rows", ratios(unshifted, ["task", "rows"])),
        markdown("The same by table", ratios(unshifted, ["task", "table"])),
        markdown("The same by test", ratios(against_lasso, ["task", "test"]).reindex(_TESTS, level="test")),
        markdown(
            "What the radius changes, with standard errors over the fits",
            paired.groupby(["task", "test"]).agg(changes).reindex(_TESTS, level="test"),
        ),
    ]
    small = logs.query("task == 'regression' and test == 'random' and rows <= 300")
    if len(small):
        over = np.exp(small[["lasso", "nominal"]].rsub(small["L1 and radius"], axis=0).mean())
        parts.append(
            f"Up to 300 rows, L1 and radius costs {over['lasso']:.3f} times the tuned lasso and "
            f"{over['nominal']:.3f} times the nominal fit, over {len(small)} regressions.\n"
        )
    both = results.query("method == 'L1 and radius'").drop_duplicates(["table", "rows", "split", "draw"])
    share = (both["radius"] > 0).mean()
    return "\n".join([*parts, f"Beside the penalty, it chose a positive radius in {share:.0%} of {len(both)} fits.\n"])
