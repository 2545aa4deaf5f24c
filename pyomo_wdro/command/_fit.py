"""``pyomo-wdro fit``."""

from argparse import Namespace

from pyomo_wdro.adversary._worst_case import worst_case_risk
from pyomo_wdro.command._messages import in_flags
from pyomo_wdro.command._metric_flags import cost_files
from pyomo_wdro.command._output import aligned, check_destination, print_json
from pyomo_wdro.command._problem import build, commentary
from pyomo_wdro.command._status_line import showing
from pyomo_wdro.command._tables import coefficients_table
from pyomo_wdro.problem._predictor import remarks_of
from pyomo_wdro.tools._fitting import attempt, check_optimal, warn_if_separable


def run(arguments: Namespace) -> None:
    check_destination(arguments.out, arguments.file, *cost_files(arguments))
    with commentary(arguments):
        model, facts = build(arguments)
        with showing("solving") as tee:
            result = attempt(model, solver=arguments.solver, time_limit=arguments.time_limit, tee=tee)
    warn_if_separable(model.fit, facts["alpha"])
    if arguments.json and result.status != "optimal":
        print_json(
            {"status": result.status, "risk": None, "nominal_risk": None, "coefficients": None, "notes": [], **facts}
        )
    check_optimal(result)

    block, predictor = model.fit, model.fit.predictor()
    risk, nominal = block.risk.value, worst_case_risk(block.data, predictor, loss=block.loss, radius=0)
    if arguments.out is not None:
        predictor.save(arguments.out)
    notes = [in_flags(remark) for remark in remarks_of(predictor)]
    if arguments.json:
        found = {"risk": risk, "nominal_risk": nominal, "coefficients": predictor.coefficients, "notes": notes}
        print_json({"status": result.status, **found, **facts})
        return
    print(coefficients_table(block.data, predictor, whole=arguments.all), end="\n\n")
    unit = "the file's units" if arguments.no_standardize else "standard deviations"
    summary = [
        ["status", f"{result.status} ({result.method} on {result.solver})"],
        ["radius", f"{facts['radius']:g}, with numbers in {unit}"],
    ]
    if facts["alpha"]:
        summary.append(["alpha", f"{facts['alpha']:g}, with an l1 ratio of {arguments.l1_ratio:g}"])
    summary.append(["risk", f"{risk:.6g} in the worst case, {nominal:.6g} on the rows as they are"])
    if arguments.out is not None:
        summary.append(["saved", arguments.out])
    print(aligned(summary))
    for text in notes:
        print(f"\n{text}")
