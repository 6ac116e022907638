"""Runs the workflow with local jobs, kills a job and then Snakemake, and compares the result with the one-process fit.

`branchhmm` must be on PATH, and Snakemake installed for this Python.
"""

import errno
import json
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Any

SNAKEFILE = Path(__file__).resolve().with_name("Snakefile")
PATIENCE = 300  # seconds
ESTIMATE_TOLERANCE = 1e-4  # relative
ERROR_TOLERANCE = 1e-3  # relative
LIKELIHOOD_TOLERANCE = 1e-5  # nats

DATA = ["some pairs.fa", "more pairs.fa"]
MODEL_FLAGS = ["--substitution", "K80", "--set", "kappa=3"]
TRAIN_FLAGS = ["--tolerance", "1e-11", "--prior-weight", "2"]
CONFIG = {
    "data": DATA,
    "model_flags": MODEL_FLAGS,
    "train_flags": TRAIN_FLAGS,
    "out": "my model.ron",
    "branchhmm": "./stalling branchhmm",
}

# A real job is over too soon to be killed for certain. So, given a pipe called stall-ROUND-SHARD, that job's first
# attempt waits for more data from it.
WRAPPER = r"""#!/usr/bin/env bash
if [[ $1 = counts && ${!#} =~ /([0-9]+)/shards/([0-9]+)\.counts$ ]]; then
    job=${BASH_REMATCH[1]}-${BASH_REMATCH[2]}
    echo "$job" >> attempts
    if [ -p "stall-$job" ]; then
        echo $$ > stalled.pid
        exec branchhmm "$@" --data "stall-$job"
    fi
fi
exec branchhmm "$@"
"""


def require(condition: bool, problem: str) -> None:
    if not condition:
        raise AssertionError(problem)


def branchhmm(*arguments: str) -> str:
    return subprocess.run(["branchhmm", *arguments, "--quiet"], check=True, stdout=subprocess.PIPE, text=True).stdout


@contextmanager
def snakemake(*arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    """Starts Snakemake in a process group of its own, which is killed if it outlasts the block."""
    command = [sys.executable, "-m", "snakemake", "--snakefile", str(SNAKEFILE), "--configfile", "config.json"]
    with open("log", "wb") as log:
        process = subprocess.Popen([*command, "--cores", "2", *arguments], stdout=log, stderr=log, process_group=0)
    try:
        yield process
    except Exception:
        print(Path("log").read_text()[-6000:], file=sys.stderr)
        raise
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def run(*arguments: str, failing_with: str | None = None) -> None:
    with snakemake(*arguments) as process:
        status = process.wait(PATIENCE)
        if failing_with is None:
            require(status == 0, "the workflow failed")
        else:
            require(status != 0 and failing_with in Path("log").read_text(), f"expected the error: {failing_with}")


@contextmanager
def stalled(job: str, workflow: subprocess.Popen[bytes]) -> Iterator[int]:
    """Waits until branchhmm is reading that job's pipe, and gives its process id."""
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            pipe = os.open(f"stall-{job}", os.O_WRONLY | os.O_NONBLOCK)
            break
        except OSError as error:
            if error.errno != errno.ENXIO:  # which means that it has no reader yet
                raise
        require(workflow.poll() is None and time.monotonic() < deadline, f"the workflow never reached job {job}")
        time.sleep(0.05)
    os.remove(f"stall-{job}")
    try:
        yield int(Path("stalled.pid").read_text())
    finally:
        os.close(pipe)


def estimates(fit: dict[str, Any], field: str = "estimate") -> dict[str, float]:
    found: dict[str, float] = {}
    for name, entry in fit["parameters"].items():
        values = entry[field]
        found |= {f"{name}[{i}]": x for i, x in enumerate(values)} if isinstance(values, list) else {name: values}
    for source, row in fit["transitions"].items():
        found |= {f"{source}>{target}": entry[field] for target, entry in row.items()}
    return {name: value for name, value in found.items() if value is not None}


def compare(model: str, alignment: str, title: str) -> None:
    data = ["--data", *DATA, "--alignment", alignment]
    expected = json.loads(branchhmm("train", "--model", model, *data, *MODEL_FLAGS, *TRAIN_FLAGS, "--json"))
    fit = json.loads(Path("my model.fit.json").read_text())
    require(fit["converged"] and expected["converged"], "a fit did not converge")
    ours, theirs = estimates(fit), estimates(expected)
    require("kappa" in ours and ours.keys() == theirs.keys(), f"{list(ours)} are not {list(theirs)}")
    for name, value in ours.items():
        require(math.isclose(value, theirs[name], rel_tol=ESTIMATE_TOLERANCE), f"{name} is {value}, not {theirs[name]}")
    errors, their_errors = estimates(fit, "std_error"), estimates(expected, "std_error")
    require("kappa" in errors and errors.keys() == their_errors.keys(), f"{list(errors)} are not {list(their_errors)}")
    for name, value in errors.items():
        require(math.isclose(value, their_errors[name], rel_tol=ERROR_TOLERANCE), f"{name} has the error {value}")
    saved = json.loads(branchhmm("score", "--model", "my model.ron", *data, "--json"))
    gaps = [abs(result["log_likelihood"] - expected["log_likelihood"]) for result in [fit, saved]]
    require(all(gap < LIKELIHOOD_TOLERANCE for gap in gaps), f"the log-likelihoods are off by {gaps}")
    require(not list(Path().rglob("*.counts")), "shards were left behind")
    worst = max(abs(value / theirs[name] - 1) for name, value in ours.items() if theirs[name])
    print(
        f"{model}, {title}: {fit['iterations']} iterations, estimates within {worst:.1e}, nats within {max(gaps):.1e}"
    )


def check() -> None:
    for seed, file in enumerate(DATA, 1):
        flags = ["--process", "long-indel", "--pairs", "20", "--length", "100", "--time", "0.5", "--seed", str(seed)]
        Path(file).write_text(branchhmm("simulate", *flags))
    Path("config.json").write_text(json.dumps(CONFIG))
    Path("stalling branchhmm").write_text(WRAPPER)
    os.chmod("stalling branchhmm", 0o755)

    tkf91 = ["--config", "model=tkf91", "shards=3", "data_flags=--alignment ignore"]
    os.mkfifo("stall-2-2")
    os.mkfifo("stall-4-1")
    with snakemake(*tkf91) as workflow:
        with stalled("2-2", workflow) as job:
            require(os.getpgid(job) == workflow.pid, "the stalled process is not the workflow's")
            os.kill(job, signal.SIGKILL)
        with stalled("4-1", workflow):
            os.killpg(workflow.pid, signal.SIGKILL)
            workflow.wait()
        require("SIGKILL" in Path("log").read_text(), "Snakemake saw no job killed")
    run("--unlock", *tkf91)
    run(*tkf91)
    attempts = Path("attempts").read_text().split()
    counted = {job: attempts.count(job) for job in ["1-1", "2-1", "2-2", "3-3", "4-1"]}
    require(counted == {"1-1": 1, "2-1": 1, "2-2": 2, "3-3": 1, "4-1": 2}, f"only killed jobs should repeat: {counted}")
    compare("tkf91", "ignore", "3 shards, with a job and Snakemake killed")

    affine = ["--config", "model=affine", "data_flags=--weights pairs --alignment homology"]
    run(*affine, "max_rounds=2", failing_with="Not converged after round 2")
    run(*affine)
    compare("affine", "homology", "a job for each file, stopped and continued")

    # Other data must not be given the finished fit, even if they look older than it.
    os.utime(DATA[0], (0, 0))
    run(*affine, "max_rounds=1", failing_with="Not converged after round 1")
    run(*affine, "shard=3", failing_with="Did you mean `shards`?")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        check()
