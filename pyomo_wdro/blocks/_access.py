"""What the tools need of a model's blocks, beyond the members that users have."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import ModelError
from pyomo_wdro.adversary._exact_risk import tail_mean
from pyomo_wdro.blocks._block import enclosing_disjunct, values_of
from pyomo_wdro.blocks._chance_constraint import ChanceConstraintData
from pyomo_wdro.blocks._loss_block import LossBlockData
from pyomo_wdro.blocks._penalty import AbsoluteValues
from pyomo_wdro.blocks._predictor_block import PredictorBlockData
from pyomo_wdro.blocks._remarks import score_ranges
from pyomo_wdro.blocks._risk_block import RiskBlockData
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.problem._predictor import LinearPredictor


def risk_blocks(model: BlockData) -> list[Any]:
    """The blocks that have a radius. That includes those in a transformed Disjunct, whose rows outlive them."""
    return [
        block
        for block in model.block_data_objects()
        if isinstance(block, RiskBlockData) and (block.active or enclosing_disjunct(block) is not None)
    ]


def loss_blocks(blocks: list[Any]) -> list[Any]:
    """Those of `blocks` that fit a predictor to a loss."""
    return [block for block in blocks if isinstance(block, LossBlockData)]


def set_radius(blocks: list[Any], radius: float, advice: str) -> None:
    """Give all the blocks this radius. `advice` ends the error for one whose radius cannot be set."""
    for block in blocks:
        if not (block.radius.is_parameter_type() and block.radius.parent_component().mutable):
            raise ModelError(
                f"the radius of '{block.name}' is not a number or a mutable Param, so it cannot be set. {advice}"
            )
        block.radius.set_value(radius)


def forget_warm_starts(model: BlockData) -> None:
    """Make the model's next solve a cold one."""
    for block in risk_blocks(model):
        block._uncertainty.warm_start.clear()


def ball_of(block: RiskBlockData) -> Any:
    """A risk block's `Ball`, which is an `Adversary` if the block has a loss."""
    return block._ball


def support_of(block: RiskBlockData) -> Any:
    """The support that the block was given, or None."""
    return block._uncertainty.support


def weights_of(rows: Any, count: int) -> FloatArray:
    """The probabilities of the rows of a `MixedData`, or equal ones for a table of `count` rows."""
    return encoded(rows).weights if isinstance(rows, MixedData) else np.full(count, 1 / count)


def realized_risk(block: RiskBlockData, rows: Any) -> float:
    """The block's mean or CVaR on these rows, with no adversary."""
    values = block._outcomes(rows)
    return tail_mean(values, weights_of(rows, len(values)), block._tail())


def tail_share(block: RiskBlockData) -> float:
    """The share of the worst rows whose mean is the block's risk: 1 for the mean itself, and less for a CVaR."""
    return block._tail()


def promised_probability(block: RiskBlockData) -> float | None:
    """The probability of a `ChanceConstraint`, or None for any other block."""
    return block._level() if isinstance(block, ChanceConstraintData) else None


def free_coefficients(component: Any) -> list[Any] | None:
    """The coefficients that are not fixed, if the component is a predictor's block or a rule."""
    if not isinstance(component, PredictorBlockData):
        return None
    return [var for var in component._coefficients if not var.fixed]


def plain_predictor(block: PredictorBlockData) -> LinearPredictor:
    """``block.predictor()`` without its remarks, which take a pass over the rows."""
    return block._predictor(values_of(block._coefficients))


def feature_ranges(block: PredictorBlockData) -> dict[Hashable, float]:
    """How far each feature moves the block's score over its rows, at the coefficients' present values."""
    return score_ranges(block, np.array(values_of(block._coefficients)))


def l1_ratio_of(block: Any) -> float | None:
    """The ratio of the penalty that the block built last, or None if it has built none."""
    return block._l1_ratio if isinstance(block, PredictorBlockData) else None


def penalty_parts(model: BlockData) -> list[Any]:
    """The variables and named expressions of which the model's penalties are sums."""
    predictors = [block for block in model.block_data_objects() if isinstance(block, PredictorBlockData)]
    sizes = [size for penalty in AbsoluteValues.among(predictors) for size in penalty.sizes]
    squares = [block.component("_squares") for block in predictors]
    return sizes + [expression for expression in squares if expression is not None]
