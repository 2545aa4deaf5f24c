"""The paper's smooth losses as exact cones."""

import numpy as np

from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.problem._losses import SMOOTH, Huber, Logistic, Loss
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Cones, Program


def has_cones(loss: Loss) -> bool:
    """Whether the loss is one of the paper's smooth ones, and no subclass that may have changed it."""
    return type(loss) in SMOOTH


def add_loss_limit(program: Program, adversary: Adversary, argument: Affine, limit: Affine, unit: float) -> None:
    """Require ``loss(argument) <= limit``, row by row."""
    loss = adversary.loss
    count = len(argument)
    if isinstance(loss, Logistic):
        # exp(-limit) + exp(-argument - limit) <= 1
        parts = [Affine.of(program.add_columns(count)) for _ in range(2)]
        one = Affine.fixed(np.ones(count))
        for exponent, part in zip((-limit, -argument - limit), parts, strict=True):
            program.cones.append(Cones("exponential", 3, Affine.interleave([exponent, one, part])))
        program.add_rows(parts[0] + parts[1] - 1)
        return

    # Huber's loss and the smooth hinge are the least, over v, of v² / 2 plus a piecewise-affine function of e - v.
    size = min(loss.lipschitz, adversary.score_unit, 3 * np.sqrt(unit))
    smooth = Affine.of(program.add_columns(count, scale=size))
    square = Affine.of(program.add_columns(count, scale=size**2))
    lifted = square * (1 / size)
    program.add_norm_limit([smooth, lifted - size / 2], lifted + size / 2, 2, size)
    if isinstance(loss, Huber):
        rests = [loss.delta * (argument - smooth), loss.delta * (smooth - argument)]
    else:
        rests = [1 + -argument - smooth, Affine.fixed(np.zeros(count))]
    program.add_rows(Affine.stack([square + rest - limit for rest in rests]), unit)
