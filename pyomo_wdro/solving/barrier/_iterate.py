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

# The first μ, as a fraction of how much the objective changes over a typical move of all variables.
_FIRST_MU = 0.1
# In a row's own unit: a smaller slack than the first is too near the boundary to start from, and becomes the second.
_LEAST_SLACK, _FIRST_SLACK = 0.01, 0.5


@dataclass
class Iterate:
    """A point inside the cone, which need not satisfy the rows yet.

    Attributes
    ----------
    cone, risks
        The multipliers of the slacks and of the risks' rows.
    mu
        The weight of the barrier. A sample's cuts each get `mu`, and the shared rows get that much together.
    samples
        The state of each risk's cuts.
    """

    x: FloatArray
    slack: FloatArray
    cone: FloatArray
    risks: FloatArray
    mu: float
    samples: list[Samples]

    @classmethod
    def cold(cls, form: StandardForm, terms: list[Term]) -> "Iterate":
        """The terms' own first guesses."""
        program, x = form.program, np.zeros(form.program.width)
        for term in terms:
            term.start(x, program)
        x = x.clip(program.lower, program.upper)

        size = float(np.abs(form.gradient(x) * program.scale)[form.free].sum()) or 1.0
        cost = form.cost[[term.risk for term in terms]]
        risks = np.where(cost > 0, cost, size / np.array([term.unit for term in terms])) / [t.tail for t in terms]
        mu = _FIRST_MU * size
        samples: list[Samples] = [
            Pool(term, program.width)
            if isinstance(term, LossTerm) and not has_shared_lines(term.adversary)
            else Lines(term, program.width)
            for term in terms
        ]
        for block, multiplier in zip(samples, risks, strict=True):
            block.start(x, mu / multiplier)
            x[block.term.risk] += block.excess(x) / block.term.tail
        return cls._around(form, x, risks, mu, samples, _LEAST_SLACK)

    def copy(self) -> "Iterate":
        """Arrays are shared, since none is ever changed in place."""
        return replace(self, samples=[block.resumed(block.term) for block in self.samples])

    def resumed(self, form: StandardForm, terms: list[Term]) -> "Iterate | None":
        """This iterate in another solve of the same terms, whose radii, rows and bounds may differ."""
        program = form.program
        if (len(self.x), len(self.samples)) != (program.width, len(terms)):
            return None
        x = np.where(program.lower == program.upper, program.lower, self.x)
        for block, term in zip(self.samples, terms, strict=True):
            same = block.term.ball is term.ball and np.array_equal(block.term.columns, term.columns)
            if not same or (x != self.x)[term.columns].any():
                return None
        samples = [block.resumed(term) for block, term in zip(self.samples, terms, strict=True)]
        return self._around(form, x, self.risks, self.mu, samples, self.mu * form.row_weight * _LEAST_SLACK)

    @classmethod
    def _around(
        cls, form: StandardForm, x: FloatArray, risks: FloatArray, mu: float, samples: list[Samples], least: float
    ) -> "Iterate":
        """Central multipliers at `x`. A row with a slack below `least` starts as violated, with an ample one."""
        slack = form.slack(x)
        margin = form.cone.margin(slack)
        slack = form.cone.raised(slack, np.where(margin > least, 0, _FIRST_SLACK - margin))
        return cls(x, slack, form.central_multipliers(slack, mu), risks, mu, samples)
