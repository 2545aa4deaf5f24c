"""Running jobs in parallel, with each result saved as it arrives."""

import contextlib
import itertools
import json
import math
import time
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed, parallel_config
from tqdm import tqdm

Job = dict[str, Any]
Run = Callable[[Job, Namespace], list[dict[str, Any]]]


def run_jobs(path: Path, jobs: list[Job], run: Run, options: Namespace) -> pd.DataFrame:
    """Run the jobs that the journal at `path` lacks, and return the rows of all that it holds."""
    text = path.read_text() if path.exists() else ""
    entries = []
    for line in text.splitlines():
        with contextlib.suppress(ValueError):  # An interruption can leave half a line.
            entries.append(json.loads(line))
    done = {_key(entry["job"]) for entry in entries}
    pending = [job for job in jobs if _key(job) not in done]

    deadline = time.monotonic() + (math.inf if options.minutes is None else 60 * options.minutes)
    admitted = itertools.takewhile(lambda _: time.monotonic() < deadline, pending)
    with path.open("a") as journal, parallel_config("loky", inner_max_num_threads=1):
        journal.write("\n" if text and not text.endswith("\n") else "")
        workers = Parallel(options.jobs, return_as="generator_unordered", batch_size=1)
        finished = workers(delayed(_entry)(run, job, options) for job in admitted)
        for entry in tqdm(finished, path.stem, total=len(pending), unit="job", mininterval=5):
            print(json.dumps(entry), file=journal, flush=True)
            entries.append(entry)
    entries.sort(key=lambda entry: _key(entry["job"]))
    return pd.DataFrame([entry["job"] | row for entry in entries for row in entry["rows"]])


def _key(job: Job) -> str:
    return json.dumps(job, sort_keys=True)


def _entry(run: Run, job: Job, options: Namespace) -> dict[str, Any]:
    start = time.perf_counter()
    return {"job": job, "rows": run(job, options), "seconds": time.perf_counter() - start}
