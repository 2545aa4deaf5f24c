"""Reproduce the experiments of Belbasi, Selvi and Wiesemann, "It's All in the Mix".

Finished jobs are saved as they come in, so running the same command again resumes it.
"""

import argparse
import sys
from pathlib import Path

if not __package__:  # Run as a script.
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from benchmarks.experiments import one_feature, runtimes, statuses, treatment, uci
from benchmarks.journal import run_jobs

EXPERIMENTS = {
    "one-feature": one_feature,
    "treatment": treatment,
    "runtimes": runtimes,
    "uci": uci,
    "statuses": statuses,
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary in {
        **{name: module.__doc__ for name, module in EXPERIMENTS.items()},
        "all": "Every experiment.",
    }.items():
        command = commands.add_parser(name, help=summary.splitlines()[0], description=summary)
        command.add_argument("--quick", action="store_true", help="tiny synthetic instances, to check that it runs")
        command.add_argument("--repeats", type=int, help="instances, seeds or splits per cell")
        command.add_argument("--jobs", type=int, default=-1, help="parallel workers (default: all cores)")
        command.add_argument("--minutes", type=float, help="start no new job after this long; 0 only reports")
        command.add_argument("--cap", type=float, default=10, help="seconds per timed solve in the runtime tables")
        command.add_argument("--data-dir", type=Path, help="the folder with the UCI tables")
        command.add_argument("--only", action="append", default=[], metavar="KEY=A,B", help="run matching jobs only")
        command.add_argument("--out", type=Path, default=Path("benchmarks/results"), help="where results go")
    options = parser.parse_args(arguments)
    has_tables = options.data_dir is not None and (options.data_dir / "datasets.json").is_file()
    if options.command in ("uci", "statuses", "all") and not options.quick and not has_tables:
        parser.error("this needs --data-dir with the UCI tables (see docs/reproduction.md), or --quick")
    wanted = {key: values.split(",") for key, _, values in (text.partition("=") for text in options.only)}

    folder = options.out / ("paper-quick" if options.quick else "paper")
    folder.mkdir(parents=True, exist_ok=True)
    for name in EXPERIMENTS if options.command == "all" else [options.command]:
        module = EXPERIMENTS[name]
        jobs = [
            job for job in module.jobs(options) if all(str(job.get(key)) in values for key, values in wanted.items())
        ]
        results = run_jobs(folder / f"{name}.jsonl", jobs, module.run, options)
        report = module.report(results, folder) if len(results) else "No job has finished yet.\n"
        (folder / f"{name}.md").write_text(report, encoding="utf-8")
        print(report)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Interrupted. Run the same command again to resume.")
