"""Registering ``SolverFactory("wdro")`` without importing Pyomo, which the command's help must not wait for."""

import sys
from types import ModuleType
from typing import Any

_HOME = "pyomo.opt"


def register() -> None:
    """Register the solver now if Pyomo is loaded, and otherwise as soon as it is."""
    if _HOME in sys.modules:
        _enter(sys.modules[_HOME])
    else:
        sys.meta_path.insert(0, _Watcher())


def _enter(home: ModuleType) -> None:
    home.SolverFactory.register("wdro", doc="Models with Wasserstein risk blocks, solved by pyomo_wdro")(_solver)


def _solver(**keywords: Any) -> Any:
    from pyomo_wdro.solving._plugin import WdroSolver

    return WdroSolver(**keywords)


class _Watcher:
    """An import hook that lets Pyomo load as usual, registers the solver and removes itself."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name != _HOME:
            return None
        found = (finder.find_spec(name, path, target) for finder in sys.meta_path if not isinstance(finder, _Watcher))
        if spec := next(filter(None, found), None):
            self._loader: Any = spec.loader
            spec.loader = self  # type: ignore[assignment]
        return spec

    def create_module(self, spec: Any) -> Any:
        return self._loader.create_module(spec)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _enter(module)
        sys.meta_path.remove(self)
