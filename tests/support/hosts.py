"""The host models that several test files share."""

import pyomo.environ as pyo


def free_coefficients(block):
    """The slopes, then the effects without the reference levels."""
    effects = [block.effect[name, level] for name, levels in block.data.levels.items() for level in levels[1:]]
    return [*block.slope.values(), *effects]


def build(block, kind="free", **settings):
    """A model around `block`: free, ridge, integer, fixed or budget."""
    m = pyo.ConcreteModel()
    m.fit = block
    return around(m, m.fit.risk, kind, **settings)


def around(m, risk, kind, **settings):
    """The same for the coefficients of `m.fit` and any risk."""
    beta, objective = free_coefficients(m.fit), risk
    if kind == "ridge":
        objective = objective + settings["alpha"] * sum(b**2 for b in beta)
    elif kind == "integer":
        for b in beta:
            b.domain, b.bounds = pyo.Integers, (-settings["bound"], settings["bound"])
    elif kind == "fixed":
        m.fit.intercept.fix(settings["intercept"])
        for b, value in zip(beta, settings["coefficients"], strict=True):
            b.fix(value)
    elif kind == "budget":
        m.size = pyo.Var(range(len(beta)))
        m.above = pyo.Constraint(range(len(beta)), [-1, 1], rule=lambda m, k, sign: m.size[k] >= sign * beta[k])
        m.budget = pyo.Constraint(expr=risk <= settings["budget"])
        objective = sum(m.size.values())
    m.cost = pyo.Objective(expr=objective)
    return m


def state(model):
    """Everything about a model that a solve could disturb."""
    variables = [(v.name, v.value, v.bounds, v.fixed, str(v.domain)) for v in model.component_data_objects(pyo.Var)]
    return variables, [(c.name, c.active, len(c)) for c in model.component_objects()]
