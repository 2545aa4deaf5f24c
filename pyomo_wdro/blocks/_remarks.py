"""What a printed predictor says about the radius that shaped it."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._wording import listing
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.problem._data import MixedData
from pyomo_wdro.problem._metric import GroundMetric
from pyomo_wdro.problem._schema import Schema

# Shares of the score's natural size. A feature that moves the score by less than the first is gone. One that moves it
# by less than the second is as good as gone, if the price of transport is what holds it down.
_GONE, _FAINT = 1e-4, 1e-2


def ranges(data: MixedData, schema: Schema, beta: FloatArray, free: list[bool]) -> dict[Hashable, float]:
    """How far each feature moves the score over the rows, for those that vary and have a free coefficient."""
    found, rows = {}, data._weights > 0
    for k, name in enumerate(schema.numeric, 1):
        if free[k] and (reach := np.ptp(data._values[rows, data.numeric.index(name)])):
            found[name] = abs(beta[k]) * reach / 2
    for name, first in zip(schema.levels, 1 + len(schema.numeric) + schema.starts, strict=False):
        cells = first + np.flatnonzero(np.bincount(data._codes[:, data.categorical.index(name)], rows))
        if len(cells) > 1 and any(free[cell] for cell in cells):
            found[name] = float(np.ptp(beta[cells]))
    return found


def erased(adversary: Adversary, beta: FloatArray, price: float, sizes: dict[Hashable, float]) -> list[Hashable]:
    """The features, among those with `sizes`, that the adversary's moves have made all but useless."""
    data, numeric, categories = adversary.data, adversary.numeric, adversary.categories
    steepest, effects = adversary.loss.lipschitz, beta[adversary.first_cell :]
    # The size of the steepest change in the loss, what it costs, and whether changes elsewhere make it cheaper.
    moves = {
        name: (steepest * abs(slope), cost, not numeric.additive)
        for name, slope, cost in zip(data.numeric, beta[1:], numeric.cost, strict=False)
    }
    for m, (name, cost) in enumerate(zip(data.categorical, categories.cost(categories.weights), strict=True)):
        is_joint = categories.p > 1 or (m in categories.tables and categories.has_free_changes)
        moves[name] = steepest * np.ptp(effects[categories.feature == m]), cost, is_joint
    found = []
    for name, size in sizes.items():
        (harm, cost, is_joint), share = moves[name], size / adversary.score_unit
        is_held = cost < math.inf and harm + _GONE * steepest * adversary.score_unit / 100 >= 0.99 * price * cost
        if (is_held and share < _FAINT) or (is_joint and cost < math.inf and share < _GONE):
            found.append(name)
    return found


def of_a_risk_block(block: Any, beta: FloatArray) -> list[str]:
    radius, price, data = block._radius(), block.transport_price.value, block.data
    if not radius or price is None:
        return []
    sizes = ranges(data, data._schema, beta, [not var.fixed for var in block._coefficients])
    cause = f"The radius {radius:g}" + ", with the penalty," * (block.component("_sizes") is not None)
    gone = erased(block._ball, beta, price, sizes)
    remarks = [_remark(f"{cause} has", gone, len(sizes), data, block.metric)] if gone else []
    costed = (*(block.metric.level_costs or ()), *block.metric.frozen)
    if ordered := [name for name in data._ordered if name in sizes and name not in costed]:
        remarks.append(
            f"The levels of {listing(map(repr, ordered))} are ordered, but the metric prices a jump like one step. "
            f"To count steps, pass level_costs={{{ordered[0]!r}: wdro.Ordinal(data.levels[{ordered[0]!r}])}}."
        )
    return remarks


def of_a_rule(rule: Any, beta: FloatArray, robust_blocks: list[Any]) -> list[str]:
    """A rule's own costs and constraints may flatten it too, so this can only say what is likely."""
    sizes = ranges(rule.data, rule._schema, beta, [not var.fixed for var in rule._coefficients])
    gone = [name for name, size in sizes.items() if size <= _GONE * max(abs(beta[0]), *sizes.values())]
    for block in robust_blocks:
        if not block._radius() or (price := block.transport_price.value) is None:
            continue
        costs, is_constant = block._ball.move_costs, len(gone) == len(sizes)
        cheap = _FAINT * block._unit()
        if suspects := [
            name
            for name in gone
            if (cost := costs.get(name, math.inf)) < math.inf and (is_constant or price * cost <= cheap)
        ]:
            cause = f"The radius {block._radius():g} of '{block.name}' may have"
            return [_remark(cause, gone if is_constant else suspects, len(sizes), rule.data, block.metric)]
    return []


def _remark(cause: str, gone: list[Hashable], features: int, data: MixedData, metric: GroundMetric) -> str:
    effect = "made the rule constant" if len(gone) == features else f"erased {listing(map(repr, gone))}"
    labels = [part for name in gone if name in data.categorical for part in data._schema.parts_of(name)]
    plain = [
        name
        for name in labels
        if name not in (metric.level_costs or ()) and len(data._schema.original_levels[name]) > 2
    ]
    steps = f", or level_costs={{{plain[0]!r}: Ordinal(...)}} or Cyclic(...) if near levels are alike" if plain else ""
    return (
        f"{cause} {effect}: the adversary can move {'the features' if len(gone) > 1 else 'the feature'} until nothing "
        f"is left to learn. Try a smaller radius, frozen=[{(labels or gone)[0]!r}] in the metric for a feature that is "
        f"always right{steps}."
    )
