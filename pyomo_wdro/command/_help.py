"""What --help says below the flags: `OVERVIEW` for the command itself, and a text for each subcommand."""

_FIT_EXAMPLE = "pyomo-wdro fit history.csv --target rides --loss pinball:0.9 --radius 0.02 --out predictor.json"
_PREDICT_EXAMPLE = "pyomo-wdro predict predictor.json next-week.csv --keep date --out forecast.csv"
_COMPARE_EXAMPLE = "pyomo-wdro compare history.csv --target rides --loss pinball:0.9 --radius 0.02"

_LOSSES = """\
losses, for a target of numbers:
  pinball:T              predicts the T-quantile: 0.5 is the median, and 0.9
                         is enough on nine days in ten
  huber:D                predicts about the mean: errors count squared up to
                         D, in the target's units, and linearly beyond
  epsilon-insensitive:T  errors up to T, in the target's units, are free, and
                         the rest counts linearly

losses, for a target of two classes:
  logistic               logistic regression: the score is the log-odds
  hinge                  a support vector machine: only rows near the boundary,
                         or on its wrong side, count
  smooth-hinge           the hinge with its corner rounded off"""

OVERVIEW = f"""\
{_LOSSES}

example:
  {_FIT_EXAMPLE}
  {_PREDICT_EXAMPLE}

Each command has its own --help."""

FIT = f"""\
{_LOSSES}

examples:
  {_FIT_EXAMPLE}
  pyomo-wdro fit loans.xlsx --target repaid --loss logistic --radius auto --ignore name"""

PREDICT = f"""\
New rows are read as the fit read its own: with the same decimal mark, missing
codes and units.

example:
  {_PREDICT_EXAMPLE}"""

COMPARE = f"""\
{_LOSSES}

example:
  {_COMPARE_EXAMPLE}"""
