"""The tuning constants of the barrier method."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """The choices that steer the barrier method. Sizes that only pick the faster of two kernels stay beside those.

    μ is the weight of the barrier. The *central gap* is the duality gap on the central path at the present μ, and the
    *target* is the gap that the caller wants. A point's *distance* from the central path is its Newton decrement
    divided by the central gap. A cut's *share* is its multiplier as a fraction of the sum over its sample's cuts.
    """

    # --- The starting point ---

    # The first μ, as a fraction of how much the objective changes over a typical move of all variables.
    first_mu: float = 0.1
    # A row with less slack than this, in its own unit, is too near the boundary to start from.
    least_first_slack: float = 0.01
    # Such a row starts with this slack instead, and counts as violated by the difference.
    ample_slack: float = 0.5
    # The iterate kept for the next solve has this relative gap. A later one sits too near the old boundary.
    checkpoint_gap: float = 1e-2

    # --- Stopping ---

    # A row holds if it is violated by less than this fraction of its unit and its terms.
    feasibility_tolerance: float = 1e-9
    # Give up after this many steps. Real tables take 12 to 60.
    most_steps: int = 200
    # Give up after this many steps in a row in which μ has not fallen.
    most_idle_steps: int = 30
    # A step shorter than this is blocked: it leaves the rows about as violated as they were.
    blocked_length: float = 0.02
    # Give up after this many blocked steps in a row, unless a feasible point is known.
    most_blocked_steps: int = 8
    # Give up once a variable is this many times its scale. The samples' values have then lost their digits.
    divergence_limit: float = 1e12

    # --- The fall of μ ---

    # Pairs of a length, and the factor on μ after a longer step. Faster falls cost more steps than they save.
    mu_factors: tuple[tuple[float, float], ...] = ((0.9, 0.25), (0.4, 0.5))
    # Within this distance, a point counts as central.
    central_distance: float = 0.05
    # The factor on μ at a central point, if the step was too short for `mu_factors`.
    central_mu_factor: float = 0.5
    # Beyond this distance, μ stays as it is.
    off_centre_distance: float = 2.0
    # A point that stays beyond this distance has too small a μ, as when a limit on a risk has a large multiplier.
    lost_distance: float = 10.0
    # The number of steps without a fall of μ that such a point is given to come back.
    recovery_steps: int = 3
    # The factor on μ after those steps.
    recovery_mu_factor: float = 2.0
    # μ falls until the central gap is this fraction of the target.
    target_fraction: float = 0.7
    # That fraction shrinks while the true gap stays open. Give up once it is below this.
    least_target_fraction: float = 1e-7
    # The last factor on μ may be as small as this multiple of the usual one, if that saves a step.
    last_fall: float = 0.4

    # --- The direction ---

    # The damping fades for a variable beyond this many times its scale, so that a distant optimum is soon reached.
    damping_range: float = 10.0
    # The most centrality correctors in a step. Each costs a solve with the factors, and later ones gain little.
    correctors: int = 4
    # No corrector is needed if the boundary of the cone is farther than this many full steps.
    unblocked_length: float = 1.05
    # A corrector aims for twice the length that is possible without it, plus this much.
    corrector_extra_length: float = 0.1
    # The longest step that a corrector aims for.
    corrector_longest_length: float = 1.1
    # A corrector acts on the rows that such a step would leave with less than this fraction of their slack.
    corrector_kept_slack: float = 0.1
    # A corrector is kept only if it lengthens the possible step by this factor.
    corrector_least_gain: float = 1.02

    # --- The linear system ---

    # Added to the equilibrated diagonal of a dense system, so that dependent columns or equations leave no zero pivot.
    dense_regularisation: float = 1e-14
    # The same for a sparse system. Its factorisation does not pivot, so it needs more.
    sparse_regularisation: float = 1e-10
    # Rounds of iterative refinement for the equations of a dense system.
    dense_refinements: int = 3
    # The least curvature that the equilibration assumes of a column, measured in the column's scale.
    least_curvature: float = 1e-2
    # In an equilibrated equation, the square of one entry is at most this many times the sum of the others' squares.
    most_dominance: float = 1e6

    # --- The step ---

    # A step stops this fraction of the way to the boundary of the cone.
    boundary_fraction: float = 0.99
    # The most lengths that the line search tries. Each is half of the one before.
    line_search_trials: int = 12
    # A step may raise the merit function by this multiple of μ. Near the central path it gains next to nothing.
    allowed_rise: float = 0.01
    # A step is shortened if the cuts that it violates cost more than its gain plus this multiple of μ.
    allowed_violation: float = 2.0
    # A short step says little against the multipliers that it predicts, so they go at least this far.
    least_dual_length: float = 0.5
    # A step leaves a multiplier this fraction of its old or its central value, so that a wrong guess is soon undone.
    multiplier_floor: float = 0.1

    # --- The samples' barriers ---

    # An epigraph variable is solved for until its central shares add up to within this of 1.
    elimination_tolerance: float = 1e-3
    # The samples on kinks count as at least this fraction of all, which limits the weight that one of them can get.
    least_kink_fraction: float = 1e-4
    # An exponent below 1 spreads the barrier's weight to samples that are near a kink and may be on it next.
    kink_exponent: float = 0.7
    # In one step a sample keeps this fraction of its barrier's weight, so that the central path moves smoothly.
    barrier_weight_kept: float = 0.9
    # For the same reason, the product of that weight and μ grows by at most this factor.
    most_smoothing_growth: float = 2.0

    # --- The samples' cuts ---

    # Each pair of a loss's lines costs a Gram matrix. With more lines, a pool of the few cuts that matter is faster.
    most_lines: int = 5
    # Up to this many pieces of the loss all start in a pool. Of more, the two outer ones do.
    most_first_pieces: int = 4
    # The fraction of the samples that have anchors: permanent cuts that change every feature. They let a step account
    # for changes that the oracle has yet to find.
    anchored_fraction: float = 0.125
    # The least number of samples with anchors.
    fewest_anchored: int = 200
    # The greatest number of samples with anchors.
    most_anchored: int = 3000
    # An anchor costs the square of the number of features in the Hessian. This limits the total, and comes first.
    anchor_work: float = 2e6
    # A cut may leave the pool once its share is below this.
    idle_share: float = 1e-3
    # Its slack must also be this many times what the last step changed it by.
    idle_slack_steps: float = 10.0

    # --- The bound ---

    # A bound is worth its passes over the samples once the central gap is below this multiple of the target.
    bound_gap: float = 10.0
    # Making a bound exact costs a step or more. That waits until it would close the gap, or until the central gap is
    # below this multiple of the target.
    overdue_bound_gap: float = 0.3
    # A dual residual beyond this fraction of the largest term is from a point far from the optimum. It is not removed.
    correctable_residual: float = 1e-4
    # The most factorisations for one bound. Each costs a step, and a later one knows which multipliers are zero.
    bound_factorisations: int = 3
    # The most corrections with the same factors. Each costs a few passes over the samples.
    bound_corrections: int = 3
    # The most rounds of dropping multipliers. Each may leave others with nothing to cancel against.
    bound_prunings: int = 50
