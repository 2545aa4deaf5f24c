"""The examples, the code in the README and the docs, and the benchmarks' quick modes all run."""

import json
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import pyomo_wdro as wdro
from benchmarks import decisions, integer_hosts, operations, paper, promises, speed
from benchmarks.experiments import one_feature

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def figures_without_a_screen():
    plt.switch_backend("Agg")
    yield
    plt.close("all")


def run_example(name, monkeypatch, capsys, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    monkeypatch.syspath_prepend(ROOT / "examples")
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    return capsys.readouterr().out


@pytest.mark.parametrize("route", ["lazy on gurobi", "on highs"])
def test_bike_fleet(route, monkeypatch, capsys):
    if "highs" in route:
        monkeypatch.setitem(sys.modules, "gurobipy", None)
    output = run_example("bike_fleet.py", monkeypatch, capsys)
    assert re.search(rf"Status: optimal \(.*{route}", output)
    assert re.search(r"held-out days: robust [\d.]+, nominal [\d.]+", output)


def test_credit_scorecard(monkeypatch, capsys):
    output = run_example("credit_scorecard.py", monkeypatch, capsys)
    caps = re.findall(r"([\d.]+) for applicants .* \(cap ([\d.]+)\)", output)
    assert len(caps) == 2
    assert all(float(risk) <= float(cap) for risk, cap in caps)


def test_bike_reserve(monkeypatch, capsys):
    unbounded, bounded = map(int, re.findall(r"(\d+) bikes a day", run_example("bike_reserve.py", monkeypatch, capsys)))
    assert bounded < unbounded


def test_order_desk(monkeypatch, capsys):
    plans = re.findall(r"(nominal|robust) +([\d.]+) +[\d.]+ +\d+%", run_example("order_desk.py", monkeypatch, capsys))
    assert [name for name, _ in plans] == ["nominal", "robust"]
    assert float(plans[0][1]) < float(plans[1][1])


def test_plant_siting(monkeypatch, capsys):
    output = run_example("plant_siting.py", monkeypatch, capsys)
    promises = dict(re.findall(r"(nominal|robust) +([\d.]+) +[\d.]+ +\d+ ", output))
    assert float(promises["nominal"]) < float(promises["robust"])


def test_lazy_vs_monolithic(monkeypatch, capsys):
    assert "All 5 methods that finished agree" in run_example(
        "lazy_vs_monolithic.py", monkeypatch, capsys, "--rows", "80"
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages_run_and_their_links_resolve(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {"__name__": "page"}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(code, page.name, "exec"), names)
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in wdro.__all__ if f"`{name}" not in reference] == []
    api = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in wdro.__all__ if not re.search(rf"\.{name}(Data)?\n", api)] == []


def test_the_two_limits_of_the_one_feature_example():
    def mean_risk(model, radius):
        tables = map(one_feature.sample, range(60))
        return sum(wdro.worst_case_risk(**one_feature.problem(table, model), radius=radius) for table in tables) / 60

    assert mean_risk("mixed", 0) == pytest.approx(0.4, abs=0.1)
    assert [mean_risk("mixed", radius) for radius in (1, 100)] == pytest.approx([2, 2])
    assert mean_risk("unbounded", 100) - mean_risk("unbounded", 1) == pytest.approx(99)


def test_paper_quick_mode_runs_and_resumes(tmp_path):
    arguments = ["--quick", "--jobs", "1", "--out", str(tmp_path)]
    paper.main(["all", *arguments])
    folder = tmp_path / "paper-quick"
    assert all("| --- |" in (folder / f"{name}.md").read_text(encoding="utf-8") for name in paper.EXPERIMENTS)

    journal, report = folder / "uci.jsonl", (folder / "uci.md").read_bytes()
    lines = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join(lines[:-2]) + lines[-2][:30])
    paper.main(["uci", *arguments])
    resumed = journal.read_text().splitlines(keepends=True)
    assert resumed[:-3] == lines[:-2]
    assert [json.loads(line)["job"] for line in resumed[-2:]] == [json.loads(line)["job"] for line in lines[-2:]]
    assert (folder / "uci.md").read_bytes() == report


def test_decisions_quick_mode_runs(tmp_path, capsys):
    decisions.main(["--quick", "--jobs", "1", "--out", str(tmp_path)])
    assert re.search(r"costs [\d.]+ times the tuned lasso", capsys.readouterr().out)


def test_promises_quick_mode_runs(tmp_path, capsys):
    promises.main(["--quick", "--jobs", "1", "--out", str(tmp_path)])
    assert "| random | service | 50 | calibrated | 1 | 1 | 0 |" in capsys.readouterr().out


def test_the_operations_benchmark_runs():
    assert operations.measured(40, 2, service=True)["route"] == "hull on highs"


def test_the_boards_of_the_integer_benchmark_are_those_of_the_well_known_table():
    assert integer_hosts.noughts()["y"].value_counts().to_dict() == {True: 626, False: 332}


def test_speed_quick_mode_runs(tmp_path):
    speed.main(["--quick", "--out", str(tmp_path), "baseline", "monolith", "hulls", "integer"])
    report = (tmp_path / "speed-quick" / "report.md").read_text(encoding="utf-8")
    assert "geometric mean" in report
    assert "NOT OPTIMAL" not in report
