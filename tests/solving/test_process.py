"""A solve leaves its process as it found it, also beside other threads."""

import contextlib
import logging
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyomo.environ as pyo
import pytest
import threadpoolctl
from pyomo.util.infeasible import log_infeasible_constraints

import pyomo_wdro as wdro


def blas_threads():
    return [each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"]


def output_of(script):
    command = [sys.executable, "-c", textwrap.dedent(script)]
    done = subprocess.run(
        command, cwd=Path(__file__).parents[1] / "support", capture_output=True, text=True, check=True
    )
    assert "Traceback" not in done.stderr
    return done.stdout.split()


class PausingScreen:
    """Holds up each of two solves at the first barrier step that it prints, until that solve may `resume`."""

    def __init__(self):
        self.paused, self.resume = ([threading.Event(), threading.Event()] for _ in range(2))
        self.threads = []

    def write(self, text):
        if "barrier  " in text and threading.get_ident() not in self.threads:
            turn = len(self.threads)
            self.threads.append(threading.get_ident())
            self.paused[turn].set()
            assert self.resume[turn].wait(60)

    def flush(self):
        pass


@pytest.mark.parametrize("order", [(0, 1), (1, 0)], ids=["first_ends_first", "first_ends_last"])
def test_overlapping_solves_restore_blas_and_the_recursion_limit(m, order):
    wdro.solve(m.clone(), method="barrier")
    before = blas_threads(), sys.getrecursionlimit()
    screen, solves = PausingScreen(), []
    with contextlib.redirect_stdout(screen), ThreadPoolExecutor(2) as pool:
        for paused in screen.paused:
            solves.append(pool.submit(wdro.solve, m.clone(), method="barrier", tee=True))
            assert paused.wait(60)
        for turn in order:
            screen.resume[turn].set()
            assert solves[turn].result().status == "optimal"
    assert (blas_threads(), sys.getrecursionlimit()) == before


def test_another_thread_can_limit_blas_after_a_solve(m):
    def limited():
        with threadpoolctl.threadpool_limits(1, "blas"):
            return set(blas_threads())

    wdro.solve(m, method="barrier")
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == {1}


def test_passes_run_side_by_side_after_the_main_thread_has_ended():
    script = """
        import threading
        import hosts, independent, pyomo_wdro as wdro
        from pyomo_wdro.solving.barrier import _design

        _design._THREADED_SAMPLES = _design._DENSE_ENTRIES = 0
        m, solve = hosts.build(independent.Problem.random("hinge", rows=50).block()), wdro.solve

        def work():
            threading.main_thread().join()
            print(solve(m, method="barrier").status)

        threading.Thread(target=work).start()
    """
    assert output_of(script) == ["optimal"]


def test_importing_registers_the_solver_without_an_import_hook():
    script = """
        import sys
        import pyomo_wdro
        print(any(type(finder).__module__.startswith("pyomo_wdro") for finder in sys.meta_path))
        import pyomo.environ as pyo
        print(pyo.SolverFactory("wdro").available())
    """
    assert output_of(script) == ["False", "True"]


def test_an_understated_risk_is_logged_with_its_expression_and_variables(m, caplog):
    wdro.solve(m)
    true_risk, m.fit.risk.value = m.fit.risk.value, 0
    with caplog.at_level(logging.INFO, "pyomo.util.infeasible"):
        log_infeasible_constraints(m, log_expression=True, log_variables=True)
    (record,) = caplog.records
    assert "fit.risk - worst_case_risk(fit.intercept" in record.message
    assert "VAR fit.slope[x0]" in record.message
    assert pyo.value(m.fit.worst_case_rows.body) == pytest.approx(-true_risk)


@pytest.mark.parametrize("name", ["core.scale_model", "core.add_slack_variables", "contrib.remove_zero_terms"])
def test_a_transformation_cannot_rewrite_the_lazy_rows(m, name):
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.fit.slope["x0"]] = 10
    with pytest.raises(wdro.ModelError, match="relaxation"):
        pyo.TransformationFactory(name).apply_to(m)
