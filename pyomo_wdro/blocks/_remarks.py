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
from pyomo_wdro.problem._schema import Schema

# Shares of the score's natural size. A feature that moves the score by less than the first is gone. One that moves it
# by less than the second is as good as gone, if the price of transport is what holds it down.
_GONE, _FAINT = 1e-4, 1e-2
# The radius is blamed if it can offset this share of a feature's gain. Rows on a kink can hide the gain, and there
# a smaller share of the loss suffices.
_OF_A_GAIN, _OF_A_LOSS = 0.5, 0.1


def ranges(data: MixedData, schema: Schema, beta: FloatArray, free: list[bool]) -> dict[Hashable, float]:
    """How far each feature moves the score over the rows, for those that vary and have a free coefficient."""
    found, rows = {}, encoded(data).weights > 0
    for k, name in enumerate(schema.numeric, 1):
        if free[k] and (reach := np.ptp(encoded(data).values[rows, data.numeric.index(name)])):
            found[name] = abs(beta[k]) * reach / 2
    for name, first in zip(schema.levels, 1 + len(schema.numeric) + schema.starts, strict=False):
        cells = first + np.flatnonzero(np.bincount(encoded(data).codes[:, data.categorical.index(name)], rows))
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


def could_hold(
    adversary: Adversary, beta: FloatArray, names: list[Hashable], radius: float, tail: float
) -> Iterator[Hashable]:
    """The features that the radius weighs enough to keep out. The others are held by a penalty or a constraint.

    This compares what a small coefficient would change on the rows as they are with the most that it could cost.
    """
    data, loss, labels, weights = adversary.data, adversary.loss, adversary.labels, adversary.weights
    errors = labels * adversary.scores(adversary.centred(beta)) - adversary.target
    mass, step = tail_mass(loss.value(errors), weights, tail) / tail, _FAINT * adversary.score_unit
    pull = mass * labels * loss.subgradient(errors)
    pull -= weights * pull.sum()
    for name in names:
        if name in data.numeric:
            column = adversary.numeric.points[:, (k := data.numeric.index(name))] / adversary.spread[k]
            way, is_free = -np.sign(pull @ column) * column, False
        else:
            codes = encoded(data).codes[adversary.rows, (m := data.categorical.index(name))]
            way = -np.sign(np.bincount(codes, pull))[codes] / 2
            is_free = m in adversary.categories.tables and adversary.categories.has_free_changes
        gain = mass @ (loss.value(errors) - loss.value(errors + step * labels * (way - weights @ way)))
        most = radius / tail * loss.lipschitz * step / adversary.move_costs[name]
        if is_free or most >= max(_OF_A_GAIN * gain, -_OF_A_LOSS * gain):
            yield name


def of_a_risk_block(block: Any, beta: FloatArray) -> list[str]:
    radius, price, data = block._radius(), block.transport_price.value, block.data
    if not radius or price is None:
        return []
    sizes = ranges(data, encoded(data).schema, beta, [not var.fixed for var in block._coefficients])
    cause = f"The radius {radius:g}" + ", with the penalty," * (block._l1_ratio is not None)
    suspects = erased(block._ball, beta, price, sizes)
    gone = list(could_hold(block._ball, beta, suspects, radius, block._tail())) if suspects else []
    remarks = [_remark(f"{cause} has", gone, len(sizes), data, block.metric)] if gone else []
    costed = (*(block.metric.level_costs or ()), *block.metric.frozen)
    if ordered := [name for name in encoded(data).ordered if name in sizes and name not in costed]:
        first = ordered[0]
        way_out = Wording(
            python=f"level_costs={{{first!r}: wdro.Ordinal(data.levels[{first!r}])}}",
            command=f"--ordinal {first}=... with the order",
        )
        fact = f"The levels of {listing(map(repr, ordered))} are ordered, but the metric prices a jump like one step."
        remarks.append(Message(f"{fact} To count steps, pass ", way_out, "."))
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
