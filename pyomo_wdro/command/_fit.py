"""``pyomo-wdro fit``."""

from argparse import Namespace
from typing import Any

from pyomo_wdro.adversary._worst_case import worst_case_risk
from pyomo_wdro.command._choosing import solve_options
from pyomo_wdro.command._messages import in_flags
from pyomo_wdro.command._metric_flags import cost_files
from pyomo_wdro.command._output import aligned, check_destination, print_json
from pyomo_wdro.command._problem import build, commentary
from pyomo_wdro.command._status_line import showing
from pyomo_wdro.command._tables import coefficients_table
from pyomo_wdro.problem._predictor import remarks_of
from pyomo_wdro.solving._result import Result
from pyomo_wdro.tools._fitting import check_optimal, warn_if_separable
from pyomo_wdro.tools._solves import solve_or_interrupt


def run(arguments: Namespace) -> None:
    """Fit a predictor to the file, save it if asked, and print it."""
    check_destination(arguments.out, arguments.file, *cost_files(arguments))
    with commentary(arguments):
        model, facts = build(arguments)
        with showing("solving") as tee:
            result = solve_or_interrupt(model, tee=tee, **solve_options(arguments))
    block = model.fit
    warn_if_separable(block, facts["alpha"])
    if arguments.json and result.status != "optimal":
        nothing: dict[str, Any] = {"risk": None, "nominal_risk": None, "coefficients": None, "notes": []}
        print_json({"status": result.status, **nothing, **facts})
    check_optimal(result)

    predictor = block.predictor()
    report = {
        "status": result.status,
        "risk": block.risk.value,
        "nominal_risk": worst_case_risk(block.data, predictor, loss=block.loss, radius=0),
        "coefficients": predictor.coefficients,
        "notes": [in_flags(remark) for remark in remarks_of(predictor)],
        **facts,
    }
    if arguments.out is not None:
        predictor.save(arguments.out)
    if arguments.json:
        print_json(report)
    else:
        print(coefficients_table(block.data, predictor, whole=arguments.all), end="\n\n")
        print(_summary(arguments, result, report), *report["notes"], sep="\n\n")


def _summary(arguments: Namespace, result: Result, report: dict[str, Any]) -> str:
    """The lines below the coefficients. `report` is what --json would print."""
    unit = "the file's units" if arguments.no_standardize else "standard deviations"
    lines = [
        ["status", f"{result.status} ({result.method} on {result.solver})"],
        ["radius", f"{report['radius']:g}, with numbers in {unit}"],
    ]
    if report["alpha"]:
        lines.append(["alpha", f"{report['alpha']:g}, with an l1 ratio of {arguments.l1_ratio:g}"])
    risks = f"{report['risk']:.6g} in the worst case, {report['nominal_risk']:.6g} on the rows as they are"
    lines.append(["risk", risks])
    if "promised_loss" in report:
        lines.append(["promise", f"a mean loss of at most {report['promised_loss']:.6g} on new rows like these"])
    if arguments.out is not None:
        lines.append(["saved", arguments.out])
    return aligned(lines)
