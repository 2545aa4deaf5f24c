"""The variables of the barrier method, and where they start."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.formulations._loss_term import LossTerm
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.solving.barrier._form import StandardForm
from pyomo_wdro.solving.barrier._lines import Lines, has_shared_lines
from pyomo_wdro.solving.barrier._pool import Pool
from pyomo_wdro.solving.barrier._samples import Samples
from pyomo_wdro.solving.barrier._settings import Settings


@dataclass
class Iterate:
    """A primal-dual point whose slacks are inside the cone. It need not satisfy the rows yet.

    Attributes
    ----------
    x
        A value for each column of the program.
    slack, cone_multipliers
        The slacks of the program's inequalities and cones, and their multipliers.
    risk_multipliers
        The multiplier of each risk's row.
    mu
        The weight of the barrier. A cut of every sample gets `mu`, and the program's rows get that much together.
    samples
        For each risk, its samples' cuts with their slacks and multipliers.
    """

    x: FloatArray
    slack: FloatArray
    cone_multipliers: FloatArray
    risk_multipliers: FloatArray
    mu: float
    samples: list[Samples]

    @classmethod
    def cold(cls, form: StandardForm, terms: list[Term], settings: Settings) -> "Iterate":
        """The first iterate of a solve that has no earlier one to start from. The terms guess their own columns."""
        program = form.program
        x = np.zeros(program.width)
        for term in terms:
            term.start(x, program)
        x = x.clip(program.lower, program.upper)

        # How much the objective changes over a typical move of all variables.
        variation = float(np.abs(form.gradient(x) * program.scale)[form.free].sum()) or 1.0
        mu = settings.first_mu * variation
        # A risk in the objective has its cost as a multiplier. Another is guessed to matter as much as the objective.
        costs = form.cost[form.risk_columns]
        units = np.array([term.unit for term in terms])
        risk_multipliers = np.where(costs > 0, costs, variation / units) / [term.tail for term in terms]

        samples = [_samples_of(term, program.width, settings) for term in terms]
        for block, multiplier in zip(samples, risk_multipliers, strict=True):
            block.start(x, mu / multiplier)
            x[block.term.risk] += block.excess(x) / block.term.tail

        slack = _first_slack(form, x, settings.least_first_slack, settings.ample_slack)
        return cls(x, slack, form.central_multipliers(slack, mu), risk_multipliers, mu, samples)

    def resumed(self, form: StandardForm, terms: list[Term], settings: Settings) -> "Iterate | None":
        """This iterate in another solve, whose radii, rows and bounds may differ. None if the terms differ too."""
        program = form.program
        if len(self.x) != program.width or len(self.samples) != len(terms):
            return None
        x = np.where(program.lower == program.upper, program.lower, self.x)
        for block, term in zip(self.samples, terms, strict=True):
            is_same_term = block.term.ball is term.ball and np.array_equal(block.term.columns, term.columns)
            if not is_same_term or (x != self.x)[term.columns].any():
                return None
        samples = [block.resumed(term) for block, term in zip(self.samples, terms, strict=True)]
        slack = _first_slack(form, x, self.mu * form.row_weight * settings.least_first_slack, settings.ample_slack)
        return Iterate(x, slack, form.central_multipliers(slack, self.mu), self.risk_multipliers, self.mu, samples)

    def copy(self) -> "Iterate":
        """A copy that later steps leave alone. It shares the arrays, since none is ever changed in place."""
        return replace(self, samples=[block.resumed(block.term) for block in self.samples])

    @property
    def smoothings(self) -> FloatArray:
        """For each risk, μ in the unit of its samples' cuts."""
        return self.mu / self.risk_multipliers

    def central_gap(self) -> float:
        """The duality gap on the central path at the present μ."""
        return self.mu * (1 + sum(block.degree for block in self.samples))

    def scale_mu(self, factor: float) -> None:
        """Multiply μ by `factor`, and share it out among the samples anew."""
        self.mu *= factor
        for block in self.samples:
            block.reweight_barriers(factor)


def _samples_of(term: Term, width: int, settings: Settings) -> Samples:
    """All the cuts of a term if each sample has only a few, or else a pool that the oracle fills."""
    if isinstance(term, LossTerm) and not has_shared_lines(term.adversary, settings.most_lines):
        return Pool(term, width, settings)
    return Lines(term, width, settings)


def _first_slack(form: StandardForm, x: FloatArray, least: float, ample: float) -> FloatArray:
    """The slacks at `x`, with those that are not `least` inside their cone moved `ample` inside it."""
    slack = form.slack(x)
    margin = form.cone.margin(slack)
    return form.cone.raised(slack, np.where(margin > least, 0, ample - margin))
