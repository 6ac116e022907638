"""The workflow's config, checked."""

import difflib
import os
import shlex
from collections.abc import Mapping, Sequence

from snakemake_interface_common.exceptions import WorkflowError

DEFAULTS: dict[str, object] = {
    "model": None,
    "data": None,
    "shards": None,
    "model_flags": [],
    "data_flags": [],
    "train_flags": [],
    "out": "trained.ron",
    "max_rounds": 500,
    "threads": 1,
    "mem_mb": 4000,
    "retries": 2,
    "branchhmm": "branchhmm",
}
MODEL_FLAGS = {"--set", "--fix", "--substitution", "--alphabet", "--genetic-code"}
FILE_FLAGS = {"--tree", "--reference", "--reads", "--labels"}
NOT_FILES = [["--tree", "embedded"], ["--tree", "estimate"]]
OWN_FLAGS = {
    "--model",
    "-m",
    "--data",
    "-d",
    "--out",
    "-o",
    "--counts",
    "--shard",
    "--manifest",
    "--threads",
    "--json",
    "--extrapolate",
}


def refusal(key: str, problem: str) -> WorkflowError:
    return WorkflowError(f"config `{key}`: {problem}")


def as_path(key: str, value: object) -> str:
    if value is None:
        raise refusal(key, "it is required. Give it with --configfile or --config")
    if not isinstance(value, str) or not value.strip() or value == "-":
        raise refusal(key, f"expected a path, but found {value!r}")
    if "{" in value or "}" in value:
        raise refusal(key, f"Snakemake would read the braces in {value!r} as a wildcard")
    return os.path.normpath(os.path.expanduser(value))


def as_number(key: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int) or value < least:
        raise refusal(key, f"expected a whole number, {least} or more, but found {value!r}")
    return value


def as_flags(key: str, value: object) -> list[str]:
    """The words of a string or a list, with `--flag=value` as two if the value is a file."""
    if isinstance(value, str):
        try:
            value = shlex.split(value)
        except ValueError as error:
            raise refusal(key, str(error).lower()) from None
    if not isinstance(value, list) or any(type(word) not in (str, int, float) for word in value):
        raise refusal(key, f"expected a string or a list of words, but found {value!r}")
    words = []
    for word in map(str, value):
        flag, equals, rest = word.partition("=")
        if word.startswith("-") and " " in flag:
            raise refusal(key, f"in a list, each word of {word!r} is an item of its own")
        if flag in OWN_FLAGS:
            raise refusal(key, f"the workflow sets {flag} itself")
        # Given in every round, --set would undo the round before.
        if flag in MODEL_FLAGS and key != "model_flags":
            raise refusal(key, f"{flag} belongs in `model_flags`")
        if flag.startswith("--") and flag not in MODEL_FLAGS and key == "model_flags":
            raise refusal(key, f"{flag} is not one of {', '.join(sorted(MODEL_FLAGS))}")
        words += [flag, rest] if equals and flag in FILE_FLAGS else [word]
    if words and not words[0].startswith("-"):
        raise refusal(key, f"expected a flag, but found {words[0]!r}")
    if words and words[-1] in FILE_FLAGS:
        raise refusal(key, f"{words[-1]} needs a file")
    return words


def without_weights(flags: Sequence[str]) -> list[str]:
    """The data flags for `manifest`, which lists the records whatever they weigh."""
    pairs = zip(["", *flags], flags, strict=False)
    return [word for before, word in pairs if "--weights" not in (before, word.partition("=")[0])]


class Settings:
    def __init__(self, config: Mapping[str, object]) -> None:
        for key in config:
            if key not in DEFAULTS:
                close = difflib.get_close_matches(str(key), DEFAULTS, n=1)
                hint = f"Did you mean `{close[0]}`?" if close else f"The keys are {', '.join(DEFAULTS)}"
                raise refusal(key, f"there is no such key. {hint}")
        given = DEFAULTS | {key: value for key, value in config.items() if value is not None}

        self.model = as_path("model", given["model"])
        data = given["data"] if isinstance(given["data"], list) else [given["data"]]
        self.data = [as_path("data", path) for path in data]
        if not self.data:
            raise refusal("data", "the list is empty")
        if len(set(map(os.path.realpath, self.data))) < len(self.data):
            raise refusal("data", "a path is given twice, and would be counted twice")
        self.split = given["shards"] is not None
        self.shards = as_number("shards", given["shards"]) if self.split else len(self.data)

        self.model_flags = as_flags("model_flags", given["model_flags"])
        self.data_flags = as_flags("data_flags", given["data_flags"])
        self.train_flags = as_flags("train_flags", given["train_flags"])
        names_method = any(word.partition("=")[0] == "--method" for word in self.train_flags)
        self.method_flags = ["--extrapolate"] if names_method else ["--method", "lbfgs"]
        self._file_places = [
            place + 1
            for place, word in enumerate(self.data_flags)
            if word in FILE_FLAGS and self.data_flags[place : place + 2] not in NOT_FILES
        ]
        self.flag_files = [as_path("data_flags", self.data_flags[place]) for place in self._file_places]

        self.out = as_path("out", given["out"])
        stem = self.out.removesuffix(".ron")
        self.fit = f"{stem}.fit.json"
        self.rounds = f"{stem}.rounds"
        # Snakemake deletes a job's outputs before it runs the job.
        if os.path.isdir(self.out):
            raise refusal("out", f"{self.out} is a folder")
        for path in [self.model, *self.data, *self.flag_files]:
            if os.path.realpath(path) in map(os.path.realpath, [self.out, self.fit]):
                raise refusal("out", f"it would overwrite the input {path}")

        self.max_rounds = as_number("max_rounds", given["max_rounds"])
        self.threads = as_number("threads", given["threads"])
        self.mem_mb = as_number("mem_mb", given["mem_mb"])
        self.retries = as_number("retries", given["retries"], least=0)
        if not isinstance(given["branchhmm"], str):
            raise refusal("branchhmm", f"expected a path, but found {given['branchhmm']!r}")
        self.branchhmm = os.path.expanduser(given["branchhmm"])

    def data_flags_with(self, files: Sequence[str]) -> list[str]:
        """The data flags, naming a job's own copies of `flag_files`."""
        copies = dict(zip(self._file_places, files, strict=True))
        return [copies.get(place, word) for place, word in enumerate(self.data_flags)]
