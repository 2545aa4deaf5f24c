"""The parts of the ``pyomo-wdro`` command. Each subcommand is a module of its name with a function ``run``."""
