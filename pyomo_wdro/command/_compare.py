"""``pyomo-wdro compare``: solve one problem by several methods, and print their results side by side."""

from argparse import Namespace

import pandas as pd

from pyomo_wdro._errors import SolverError
from pyomo_wdro.command._messages import in_flags
from pyomo_wdro.command._output import aligned, print_json
from pyomo_wdro.command._problem import build, commentary
from pyomo_wdro.command._status_line import showing
from pyomo_wdro.tools.analysis._comparison import comparison, method_names

# The format of the numbers in each column of the printed table.
_FORMATS = {"objective": ".8g", "bound": ".8g", "seconds": ".2f"}


def run(arguments: Namespace) -> None:
    """Print the comparison, and then raise a `SolverError` if the methods disagree or none reached an optimum."""
    methods = [name for given in arguments.methods for name in given.split(",")] or None
    with commentary(arguments):
        model, facts = build(arguments)
        with showing("comparing"):
            table = comparison(model, method_names(methods), arguments.solver, arguments.time_limit, explain=in_flags)
    if arguments.json:
        print_json({"methods": table, **facts})
    else:
        shown = table.drop(columns=["note", "agrees"])
        rows = [
            ["-" if pd.isna(value) else format(value, _FORMATS.get(name, "")) for name, value in row.items()]
            for row in shown.to_dict("records")
        ]
        print(aligned([list(shown), *rows]))
        if notes := [f"{row.method}: {row.note.strip()}" for row in table.itertuples() if row.note]:
            print("", *notes, sep="\n")
    if (table["status"] == "interrupted").any():
        raise KeyboardInterrupt
    if not table["agrees"].all():
        raise SolverError("the methods disagree about the optimum. Try another solver.")
    if not (table["status"] == "optimal").any():
        raise SolverError("no method reached an optimum. Read the notes, or raise --time-limit.")
