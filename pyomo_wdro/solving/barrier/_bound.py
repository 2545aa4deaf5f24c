"""A lower bound from a dual point, which holds wherever the optimum lies.

The Lagrangian's gradient is recomputed from the samples, and the multipliers are corrected until nothing but rounding
error is left of it. `programs._duality` explains why, and does the same for a program whose rows are all written out.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_wdro._arrays import BoolArray, FloatArray
from pyomo_wdro.programs._duality import greatest_decreases, is_rounding_error, is_uncancelled, with_exact_zeros
from pyomo_wdro.programs._factors import Breakdown
from pyomo_wdro.programs._program import Solution
from pyomo_wdro.solving.barrier._form import StandardForm
from pyomo_wdro.solving.barrier._iterate import Iterate
from pyomo_wdro.solving.barrier._newton import NewtonSystem
from pyomo_wdro.solving.barrier._samples import TINY_MULTIPLIER, Samples, Tangents
from pyomo_wdro.solving.barrier._settings import Settings

# However many rows share μ, a slope that lowers the bound by less than this fraction of μ is not worth removing.
_LEAST_ALLOWANCE = 0.1


@dataclass(frozen=True)
class DualPoint:
    """Multipliers and tangents, which together define an affine Lagrangian.

    Attributes
    ----------
    equation_multipliers, cone_multipliers, risk_multipliers
        The multipliers of the equations, the slacks and the risks' rows.
    tangents
        For each risk, the affine functions that stand for its samples' worst outcomes.
    tangent_point
        The point whose tangent stands for a quadratic objective.
    """

    equation_multipliers: FloatArray
    cone_multipliers: FloatArray
    risk_multipliers: FloatArray
    tangents: list[Tangents]
    tangent_point: FloatArray


@dataclass(frozen=True)
class _Minorant:
    """An affine function below a risk's row.

    Attributes
    ----------
    value, gradient
        Its value at the iterate's point, and its gradient.
    term_sizes
        For each entry of the gradient, the sum of the absolute values of the terms that it adds up.
    """

    value: float
    gradient: FloatArray
    term_sizes: FloatArray

    @classmethod
    def of(cls, block: Samples, tangents: Tangents, x: FloatArray, scale: FloatArray) -> "_Minorant":
        value, gradient = block.minorant(tangents)
        term_sizes = block.term_sizes(tangents)
        # The price and the shared hull's variables are no larger than the scores. Their multipliers may all tend to
        # zero, so a residual there is compared with the most that they could add up to.
        term = block.term
        auxiliary = term.columns[len(term.beta) :]
        term_sizes[auxiliary] += term.unit / scale[auxiliary]
        return cls(float(block.row @ x) + block.constant + value, block.row + gradient, term_sizes)


class Certificate:
    """The Lagrangian of a dual point, expanded about `x`. It is affine, and below the objective where that is feasible.

    The variables' own bounds need no multipliers: the Lagrangian is minimised over them exactly. Its *slopes* are its
    gradient without those multipliers, and so are the reduced costs.

    Attributes
    ----------
    residual
        The gradient with the bounds' multipliers, which is zero for an exact dual point.
    """

    def __init__(
        self, form: StandardForm, x: FloatArray, dual: DualPoint, minorants: list[_Minorant], settings: Settings
    ) -> None:
        self.dual = dual
        self._form = form
        self._x = x
        self._minorants = minorants
        self._settings = settings
        # The cone's multipliers, with zeros for the variables' bounds.
        self._of_rows = np.where(form.is_bound, 0.0, dual.cone_multipliers)
        multipliers = np.append(dual.equation_multipliers, self._of_rows)

        gradient = form.gradient(dual.tangent_point)
        self._value = form.objective(dual.tangent_point) + gradient @ (x - dual.tangent_point)
        self._value += dual.equation_multipliers @ (form.equations @ x - form.targets) - self._of_rows @ form.slack(x)
        self._slopes = gradient + form.by_column @ multipliers
        self._term_sizes = np.abs(form.cost) + form.magnitudes @ np.abs(multipliers)
        if form.hessian.nnz:
            self._term_sizes += abs(form.hessian) @ np.abs(dual.tangent_point)
        for multiplier, minorant in zip(dual.risk_multipliers, minorants, strict=True):
            self._value += multiplier * minorant.value
            self._slopes += multiplier * minorant.gradient
            self._term_sizes += multiplier * minorant.term_sizes

        of_bounds = np.append(0 * dual.equation_multipliers, dual.cone_multipliers - self._of_rows)
        self.residual = self._slopes + form.by_column @ of_bounds
        self._decreases = greatest_decreases(self._slopes, self._term_sizes, x, form.program.lower, form.program.upper)

    @classmethod
    def of(cls, form: StandardForm, iterate: Iterate, dual: DualPoint, settings: Settings) -> "Certificate":
        """The certificate of a dual point whose tangents belong to this iterate's cuts."""
        minorants = [
            _Minorant.of(block, tangents, iterate.x, form.program.scale)
            for block, tangents in zip(iterate.samples, dual.tangents, strict=True)
        ]
        return cls(form, iterate.x, dual, minorants, settings)

    @cached_property
    def proof(self) -> Solution:
        """The Lagrangian's least value within the variables' bounds, which is a lower bound, with its multipliers."""
        bound = float(self._value - self._decreases.sum())
        if not math.isfinite(bound):
            bound = -math.inf
        return self._form.solution(bound, self._slopes, self.dual.equation_multipliers, self._of_rows)

    @property
    def estimate(self) -> float:
        """About what the bound would be if the residual were removed, in the objective's own unit."""
        return float(self._value + (self._of_rows - self.dual.cone_multipliers) @ self._form.slack(self._x))

    @property
    def is_nearly_exact(self) -> bool:
        """Whether the residual is small enough to be removed by correcting the multipliers."""
        return bool(self._is_small(self.residual)[self._form.free].all())

    def needs_correction(self, allowance: float) -> BoolArray:
        """Which slopes lower the bound by more than `allowance`, and are neither rounding error nor due to a bound."""
        is_allowed = self._decreases <= allowance
        is_at_bound = np.isfinite(self._decreases) & (np.abs(self.residual) <= np.abs(self._slopes) / 2)
        return ~is_allowed & ~is_at_bound & ~is_rounding_error(self._slopes, self._term_sizes)

    def pruned(self, allowance: float) -> "Certificate":
        """Drop the multipliers on variables that cost nothing and are in no tight row. They are noise."""
        certificate = self
        for _ in range(self._settings.bound_prunings):
            slopes = certificate._slopes
            is_noisy = certificate.needs_correction(allowance) & is_uncancelled(slopes, certificate._term_sizes)
            is_noisy &= (self._form.cost == 0) & self._is_small(slopes)
            if not is_noisy.any():
                break
            certificate = certificate._without_multipliers_on(is_noisy)
            if np.array_equal(certificate._slopes, slopes):
                break
        return certificate

    def _without_multipliers_on(self, is_chosen: BoolArray) -> "Certificate":
        """The certificate with zero multipliers for all the rows that have one of the chosen columns."""
        form = self._form
        dual = self.dual
        in_equations, in_cone = np.split(is_chosen @ form.magnitudes > 0, [len(dual.equation_multipliers)])
        dropped = replace(
            dual,
            equation_multipliers=np.where(in_equations, 0.0, dual.equation_multipliers),
            cone_multipliers=form.cone.without(dual.cone_multipliers, in_cone),
            risk_multipliers=np.where(is_chosen[form.risk_columns], 0.0, dual.risk_multipliers),
            tangent_point=np.where(is_chosen, 0.0, dual.tangent_point),
        )
        return Certificate(form, self._x, dropped, self._minorants, self._settings)

    def _is_small(self, gradient: FloatArray) -> BoolArray:
        """Which entries of a gradient are small beside the largest term in any column, in the columns' scales."""
        scale = self._form.program.scale
        return np.abs(gradient * scale) <= self._settings.correctable_residual * (self._term_sizes * scale).max()


def exact_certificate(
    form: StandardForm, system: NewtonSystem, iterate: Iterate, first: Certificate, settings: Settings
) -> Certificate:
    """The certificate with the best bound that correcting `first` gives. This replaces the factors in `system`."""
    best = first
    latest = first
    # On the central path, each variable's bound adds this much to the gap. A slope that adds more is worth removing.
    allowance = iterate.mu * max(form.row_weight, _LEAST_ALLOWANCE)
    for _ in range(settings.bound_factorisations):
        if not (latest.needs_correction(allowance).any() and latest.is_nearly_exact):
            break
        try:
            correction = _Correction(form, system, iterate, latest.dual)
            for _ in range(settings.bound_corrections):
                latest = Certificate.of(form, iterate, correction.applied(latest), settings)
                pruned = latest.pruned(allowance)
                if pruned.proof.bound > best.proof.bound:
                    best = pruned
                if not pruned.needs_correction(allowance).any():
                    return best
            latest = pruned
        except Breakdown:
            break
    return best


class _Correction:
    """Weighted least squares on the multipliers, in which each may change in proportion to its size.

    Its normal equations are those of a Newton step at which every slack is 1 or more, so it uses the same `system`.
    """

    def __init__(self, form: StandardForm, system: NewtonSystem, iterate: Iterate, dual: DualPoint) -> None:
        self._form = form
        self._system = system
        self._samples = [
            block.for_correction(tangents) for block, tangents in zip(iterate.samples, dual.tangents, strict=True)
        ]
        self._risk_multipliers = np.maximum(dual.risk_multipliers, TINY_MULTIPLIER)
        slack = iterate.slack.copy()
        slack[: form.cone.linear] = np.maximum(slack[: form.cone.linear], 1)
        self._scaling = form.cone.scaling(slack, form.cone.raised(dual.cone_multipliers, TINY_MULTIPLIER))

        width = len(iterate.x)
        reduced = [block.linearize() for block in self._samples]
        curvatures = [
            multiplier * curvature
            for block, multiplier in zip(self._samples, self._risk_multipliers, strict=True)
            for curvature in block.curvatures()
        ]
        risk_rows = np.array([block.row + row.gradient for block, row in zip(self._samples, reduced, strict=True)])
        dual_diagonal = np.append(
            1 / np.maximum(np.abs(dual.equation_multipliers), TINY_MULTIPLIER),
            np.array([row.dual_diagonal for row in reduced]) / self._risk_multipliers,
        )
        no_damping = np.zeros(width)
        system.factorise(self._scaling, curvatures, risk_rows.reshape(len(reduced), width), dual_diagonal, no_damping)

    def applied(self, certificate: Certificate) -> DualPoint:
        """The certificate's dual point, changed so as to remove its residual."""
        form = self._form
        dual = certificate.dual
        equations = len(dual.equation_multipliers)
        step, changes = self._system.solve(-certificate.residual, np.zeros(equations + len(dual.risk_multipliers)))
        equation_changes, risk_changes = np.split(changes, [equations])
        cone_changes = self._scaling @ (form.matrix @ step)
        growths = risk_changes / self._risk_multipliers
        return DualPoint(
            with_exact_zeros(dual.equation_multipliers + equation_changes, dual.equation_multipliers),
            form.cone.projected(with_exact_zeros(dual.cone_multipliers + cone_changes, dual.cone_multipliers)),
            np.maximum(with_exact_zeros(dual.risk_multipliers + risk_changes, dual.risk_multipliers), 0),
            [
                block.corrected(tangents, step, growth)
                for block, tangents, growth in zip(self._samples, dual.tangents, growths, strict=True)
            ],
            with_exact_zeros(dual.tangent_point + step, dual.tangent_point),
        )
