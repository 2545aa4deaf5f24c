"""What a printed predictor says about the radius that shaped it."""

import math
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from pyomo_wdro._advice import Message, Option, Wording
from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._wording import listing
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.adversary._exact_risk import tail_mass
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.problem._metric import GroundMetric

# A feature that moves the score by less than this share of its natural size is gone.
_GONE = 1e-4
# One that moves it by less than this share is as good as gone, if the price of transport is what holds it down.
_FAINT = 1e-2
# The radius is blamed if it can offset this share of what a small coefficient would gain.
_SHARE_OF_A_GAIN = 0.5
# Rows on a kink can hide the gain. The radius is then blamed if it amounts to this share of the apparent loss.
_SHARE_OF_A_LOSS = 0.1


def score_ranges(block: Any, beta: FloatArray) -> dict[Hashable, float]:
    """How far each feature moves a block's score over its rows, for those that vary and have a free coefficient."""
    data = block.data
    schema = block._schema
    rows = encoded(data)
    has_weight = rows.weights > 0
    is_free = [not var.fixed for var in block._coefficients]
    ranges = {}
    for k, name in enumerate(schema.numeric, 1):
        width = np.ptp(rows.values[has_weight, data.numeric.index(name)])
        if is_free[k] and width:
            ranges[name] = abs(beta[k]) * width / 2
    for name, first in zip(schema.levels, 1 + len(schema.numeric) + schema.starts, strict=False):
        cells = first + np.flatnonzero(np.bincount(rows.codes[:, data.categorical.index(name)], has_weight))
        if len(cells) > 1 and any(is_free[cell] for cell in cells):
            ranges[name] = float(np.ptp(beta[cells]))
    return ranges


def remarks_on_a_fit(block: Any, beta: FloatArray) -> list[str]:
    """The remarks of a block with a loss: which features its radius has erased, and which levels have an order."""
    radius = block._radius()
    price = block.transport_price.value
    if not radius or price is None:
        return []
    ranges = score_ranges(block, beta)
    suspects = _flattened(block._ball, beta, price, ranges)
    gone = list(_held_by_the_radius(block._ball, beta, suspects, radius, block._tail())) if suspects else []
    remarks = []
    if gone:
        cause = f"The radius {radius:g}" if block._l1_ratio is None else f"The radius {radius:g}, with the penalty,"
        remarks.append(_erasure_remark(f"{cause} has", gone, len(ranges), block.data, block.metric))
    has_own_costs = (*(block.metric.level_costs or ()), *block.metric.frozen)
    if ordered := [name for name in encoded(block.data).ordered if name in ranges and name not in has_own_costs]:
        remarks.append(_order_remark(ordered))
    return remarks


def remarks_on_a_rule(rule: Any, beta: FloatArray, risk_blocks: list[Any]) -> list[str]:
    """The remark of a rule. Its own costs and constraints may flatten it too, so this only says what is likely."""
    ranges = score_ranges(rule, beta)
    gone = [name for name, size in ranges.items() if size <= _GONE * max(abs(beta[0]), *ranges.values())]
    is_constant = len(gone) == len(ranges)
    for block in risk_blocks:
        price = block.transport_price.value
        if not block._radius() or price is None:
            continue
        costs = block._ball.move_costs
        movable = [name for name in gone if costs.get(name, math.inf) < math.inf]
        cheap = [name for name in movable if is_constant or price * costs[name] <= _FAINT * block._unit()]
        if cheap:
            cause = f"The radius {block._radius():g} of '{block.name}' may have"
            return [_erasure_remark(cause, gone if is_constant else cheap, len(ranges), rule.data, block.metric)]
    return []


def _flattened(adversary: Adversary, beta: FloatArray, price: float, ranges: dict[Hashable, float]) -> list[Hashable]:
    """The features in `ranges` that hardly move the score, and whose moves the adversary is just kept from making."""
    data = adversary.data
    categories = adversary.categories
    steepest = adversary.loss.lipschitz
    effects = beta[adversary.first_cell :]
    # By feature: the most that a move adds to the loss, its cost, and whether other moves make it cheaper.
    moves = {
        name: (steepest * abs(slope), cost, not adversary.numeric.additive)
        for name, slope, cost in zip(data.numeric, beta[1:], adversary.numeric.cost, strict=False)
    }
    for m, (name, cost) in enumerate(zip(data.categorical, categories.cost(categories.weights), strict=True)):
        is_joint = categories.p > 1 or (m in categories.tables and categories.has_free_changes)
        moves[name] = (steepest * np.ptp(effects[categories.feature == m]), cost, is_joint)
    found = []
    for name, size in ranges.items():
        harm, cost, is_joint = moves[name]
        if cost == math.inf:
            continue
        share = size / adversary.score_unit
        almost_pays = harm + _GONE * steepest * adversary.score_unit / 100 >= 0.99 * price * cost
        if (almost_pays and share < _FAINT) or (is_joint and share < _GONE):
            found.append(name)
    return found


def _held_by_the_radius(
    adversary: Adversary, beta: FloatArray, names: list[Hashable], radius: float, tail: float
) -> Iterator[Hashable]:
    """The features that the radius weighs enough to keep out. The others are held by a penalty or a constraint.

    This compares what a small coefficient would gain on the rows as they are with the most that it could cost.
    """
    data = adversary.data
    loss = adversary.loss
    labels = adversary.labels
    weights = adversary.weights
    errors = labels * adversary.scores(adversary.centred(beta)) - adversary.target
    mass = tail_mass(loss.value(errors), weights, tail) / tail
    step = _FAINT * adversary.score_unit
    # The gradient of the risk in the scores, less the part that the intercept can remove.
    gradient = mass * labels * loss.subgradient(errors)
    gradient -= weights * gradient.sum()
    for name in names:
        if name in data.numeric:
            k = data.numeric.index(name)
            column = adversary.numeric.points[:, k] / adversary.spread[k]
            descent = -np.sign(gradient @ column) * column
            moves_for_free = False
        else:
            m = data.categorical.index(name)
            codes = encoded(data).codes[adversary.rows, m]
            descent = -np.sign(np.bincount(codes, gradient))[codes] / 2
            moves_for_free = m in adversary.categories.tables and adversary.categories.has_free_changes
        gain = mass @ (loss.value(errors) - loss.value(errors + step * labels * (descent - weights @ descent)))
        most_cost = radius / tail * loss.lipschitz * step / adversary.move_costs[name]
        if moves_for_free or most_cost >= max(_SHARE_OF_A_GAIN * gain, -_SHARE_OF_A_LOSS * gain):
            yield name


def _order_remark(ordered: list[Hashable]) -> str:
    first = ordered[0]
    way_out = Wording(
        python=f"level_costs={{{first!r}: wdro.Ordinal(data.levels[{first!r}])}}",
        command=f"--ordinal {first}=... with the order",
    )
    fact = f"The levels of {listing(map(repr, ordered))} are ordered, but the metric prices a jump like one step."
    return Message(f"{fact} To count steps, pass ", way_out, ".")


def _erasure_remark(cause: str, gone: list[Hashable], features: int, data: MixedData, metric: GroundMetric) -> str:
    effect = "made the rule constant" if len(gone) == features else f"erased {listing(map(repr, gone))}"
    labels = [part for name in gone if name in data.categorical for part in encoded(data).schema.parts_of(name)]
    plain = [
        name
        for name in labels
        if name not in (metric.level_costs or ()) and len(encoded(data).schema.original_levels[name]) > 2
    ]
    remark = Message(
        f"{cause} {effect}: the adversary can move {'the features' if len(gone) > 1 else 'the feature'} until nothing "
        "is left to learn. Try a smaller radius, ",
        Option("frozen", [(labels or gone)[0]]),
        Wording(python=" in the metric", command=""),
        " for a feature that is always right",
    )
    if not plain:
        return Message(remark, ".")
    steps = Wording(
        python=f"level_costs={{{plain[0]!r}: Ordinal(...)}} or Cyclic(...)",
        command=f"--ordinal {plain[0]}=A,B,C or --cyclic {plain[0]}=A,B,C",
    )
    return Message(remark, ", or ", steps, " if near levels are alike.")
