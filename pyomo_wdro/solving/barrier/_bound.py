"""A lower bound from a dual point, which holds wherever the optimum lies.

The Lagrangian's gradient is recomputed from the samples, and the multipliers are corrected until nothing but rounding
error is left of it. `programs._duality` does the same for a program whose rows are all written out.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_wdro._arrays import BoolArray, FloatArray
from pyomo_wdro.programs._duality import greatest_falls, is_rounding_error, is_uncancelled, without_remnants
from pyomo_wdro.programs._factors import Breakdown
from pyomo_wdro.programs._program import Solution
from pyomo_wdro.solving.barrier._form import StandardForm
from pyomo_wdro.solving.barrier._iterate import Iterate
from pyomo_wdro.solving.barrier._newton import NewtonSystem
from pyomo_wdro.solving.barrier._samples import NO_SHARE, Samples, Tangents

# A residual beyond this fraction of the largest term comes from a point far from the optimum, and is not corrected.
_CORRECTABLE = 1e-4
# Each factorisation costs as much as a step of the method. A later one knows which multipliers have reached zero.
_FACTORISATIONS = 3
# Corrections with the same factors, each of which costs a few passes over the samples.
_CORRECTIONS = 3
# How often dropping some multipliers may leave others with nothing to cancel against.
_PRUNINGS = 50


@dataclass(frozen=True)
class DualPoint:
    """Multipliers of the equations, the cone and the risks' rows, and the tangents that stand for the samples.

    `touch` is where the tangent to a quadratic objective touches it.
    """

    equations: FloatArray
    cone: FloatArray
    risks: FloatArray
    tangents: list[Tangents]
    touch: FloatArray


@dataclass(frozen=True)
class _Minorant:
    """An affine function below a risk's row: its value at the present point, its gradient and the gradient's terms."""

    value: float
    gradient: FloatArray
    terms: FloatArray

    @classmethod
    def of(cls, block: Samples, tangents: Tangents, x: FloatArray, scale: FloatArray) -> "_Minorant":
        value, gradient = block.minorant(tangents)
        terms, term = block.terms(tangents), block.term
        # The price, the peaks and the surpluses are no larger than the scores. Their multipliers may all tend to
        # zero, so a residual there is compared with the most that they could add up to.
        bounding = term.columns[len(term.beta) :]
        terms[bounding] += term.unit / scale[bounding]
        return cls(float(block.row @ x) + block.constant + value, block.row + gradient, terms)


class Certificate:
    """The Lagrangian of a dual point at the present point `x`. It is affine, and below the objective where feasible.

    The variables' own bounds need no multipliers: the Lagrangian is minimised over them exactly.

    Attributes
    ----------
    residual
        The gradient with the bounds' multipliers, which is zero for an exact dual point.
    """

    def __init__(self, form: StandardForm, x: FloatArray, dual: DualPoint, minorants: list[_Minorant]) -> None:
        self._form, self._x, self.dual, self._minorants = form, x, dual, minorants
        self._cone = cone = np.where(form.is_bound, 0.0, dual.cone)
        gradient = form.gradient(dual.touch)
        self._value = form.objective(dual.touch) + gradient @ (x - dual.touch)
        self._value += dual.equations @ (form.equations @ x - form.targets) - cone @ form.slack(x)
        multipliers = np.append(dual.equations, cone)
        self._slopes = gradient + form.by_column @ multipliers
        self._terms = np.abs(form.cost) + form.magnitudes @ np.abs(multipliers)
        if form.hessian.nnz:
            self._terms += abs(form.hessian) @ np.abs(dual.touch)
        for multiplier, minorant in zip(dual.risks, minorants, strict=True):
            self._value += multiplier * minorant.value
            self._slopes += multiplier * minorant.gradient
            self._terms += multiplier * minorant.terms
        self.residual = self._slopes + form.by_column @ np.append(0 * dual.equations, dual.cone - cone)
        self._falls = greatest_falls(self._slopes, self._terms, x, form.program.lower, form.program.upper)

    @classmethod
    def of(cls, form: StandardForm, iterate: Iterate, dual: DualPoint) -> "Certificate":
        x, pairs = iterate.x, zip(iterate.samples, dual.tangents, strict=True)
        return cls(form, x, dual, [_Minorant.of(block, tangents, x, form.program.scale) for block, tangents in pairs])

    @cached_property
    def proof(self) -> Solution:
        """The least value of the objective that this proves, with the multipliers."""
        bound = float(self._value - self._falls.sum())
        bound = bound if math.isfinite(bound) else -math.inf
        return self._form.solution(bound, self._slopes, self.dual.equations, self._cone)

    @property
    def estimate(self) -> float:
        """About what the bound would be if the residual were removed, in the objective's own unit."""
        return float(self._value + (self._cone - self.dual.cone) @ self._form.slack(self._x))

    @property
    def is_nearly_exact(self) -> bool:
        """Whether the residual is small beside the largest of the terms."""
        return bool(self._is_small(self.residual)[self._form.free].all())

    def is_unwanted(self, affordable: float) -> BoolArray:
        """The slopes that cost more than is affordable, and are neither rounding error nor a bound's multiplier."""
        is_held = np.isfinite(self._falls) & (np.abs(self.residual) <= np.abs(self._slopes) / 2)
        return ~(self._falls <= affordable) & ~is_held & ~is_rounding_error(self._slopes, self._terms)

    def _is_small(self, gradient: FloatArray) -> BoolArray:
        scale = self._form.program.scale
        return np.abs(gradient * scale) <= _CORRECTABLE * (self._terms * scale).max()

    def pruned(self, affordable: float) -> "Certificate":
        """Drop the multipliers on variables that cost nothing and that no tight row holds. They are noise."""
        form, certificate = self._form, self
        for _ in range(_PRUNINGS):
            slopes = certificate._slopes
            is_noisy = certificate.is_unwanted(affordable) & is_uncancelled(slopes, certificate._terms)
            is_noisy &= (form.cost == 0) & self._is_small(slopes)
            if not is_noisy.any():
                break
            dual = certificate.dual
            of_equations, of_cone = np.split(is_noisy @ form.magnitudes > 0, [len(dual.equations)])
            dropped = replace(
                dual,
                equations=np.where(of_equations, 0.0, dual.equations),
                cone=form.cone.without(dual.cone, of_cone),
                risks=np.where(is_noisy[form.risk_columns], 0.0, dual.risks),
                touch=np.where(is_noisy, 0.0, dual.touch),
            )
            certificate = Certificate(form, self._x, dropped, self._minorants)
            if np.array_equal(certificate._slopes, slopes):
                break
        return certificate


def exact_certificate(form: StandardForm, system: NewtonSystem, iterate: Iterate, first: Certificate) -> Certificate:
    """The best certificate that correcting the first one gives. This leaves other factors in `system`."""
    best = latest = first
    # On the central path, a bound costs a share of μ. A slope that costs more than that is worth removing.
    affordable = iterate.mu * max(form.row_weight, 0.1)
    for _ in range(_FACTORISATIONS):
        if not (latest.is_unwanted(affordable).any() and latest.is_nearly_exact):
            break
        try:
            correction = _Correction(form, system, iterate, latest.dual)
            for _ in range(_CORRECTIONS):
                latest = Certificate.of(form, iterate, correction.applied(latest))
                pruned = latest.pruned(affordable)
                if pruned.proof.bound > best.proof.bound:
                    best = pruned
                if not pruned.is_unwanted(affordable).any():
                    return best
            latest = pruned
        except Breakdown:
            break
    return best


class _Correction:
    """Weighted least squares on the multipliers, in which each may change in proportion to its size."""

    def __init__(self, form: StandardForm, system: NewtonSystem, iterate: Iterate, dual: DualPoint) -> None:
        self._form, self._system = form, system
        self._samples = [block.around(each) for block, each in zip(iterate.samples, dual.tangents, strict=True)]
        self._risks = np.maximum(dual.risks, NO_SHARE)
        slack = iterate.slack.copy()
        slack[: form.cone.linear] = np.maximum(slack[: form.cone.linear], 1)
        self._scaling = form.cone.scaling(slack, form.cone.raised(dual.cone, NO_SHARE))
        parts = [block.linearize() for block in self._samples]
        pairs = list(zip(self._samples, parts, strict=True))
        compliance = np.array([part.compliance for part in parts]) / self._risks
        system.factorise(
            self._scaling,
            [y * each for block, y in zip(self._samples, self._risks, strict=True) for each in block.curvatures()],
            np.array([block.row + part.gradient for block, part in pairs]).reshape(len(pairs), len(iterate.x)),
            np.append(1 / np.maximum(np.abs(dual.equations), NO_SHARE), compliance),
            np.zeros(len(iterate.x)),
        )

    def applied(self, certificate: Certificate) -> DualPoint:
        """The certificate's dual point, changed so as to remove its residual."""
        form, dual = self._form, certificate.dual
        step, changes = self._system.solve(-certificate.residual, np.zeros(len(dual.equations) + len(dual.risks)))
        of_equations, of_risks = np.split(changes, [len(dual.equations)])
        cone = dual.cone + self._scaling @ (form.matrix @ step)
        return DualPoint(
            without_remnants(dual.equations + of_equations, dual.equations),
            form.cone.projected(without_remnants(cone, dual.cone)),
            np.maximum(without_remnants(dual.risks + of_risks, dual.risks), 0),
            [
                block.corrected(tangents, step, growth)
                for block, tangents, growth in zip(self._samples, dual.tangents, of_risks / self._risks, strict=True)
            ],
            without_remnants(dual.touch + step, dual.touch),
        )
