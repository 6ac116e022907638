"""Turns a call's keywords into flags, runs the command, and passes on what it says."""

import logging
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from . import _native
from ._errors import BranchHMMWarning, ModelError, in_keywords
from ._inputs import Inputs, read_sequences, read_tree
from ._model import Model

ModelLike = Model | str | os.PathLike[str]
Progress = bool | Callable[[str], object] | None

_LOG = logging.getLogger("branchhmm")

# In seconds: a short call shows no progress, and a long one rewrites its line this often.
_DELAY = 1.0
_INTERVAL = 0.2


class _ProgressLine:
    """One line of standard error, which is rewritten and then cleared."""

    def __init__(self, delay: float) -> None:
        self.due = time.monotonic() + delay
        self.width = 0

    def __call__(self, text: str) -> None:
        if time.monotonic() >= self.due:
            print("\r" + text.ljust(self.width), end="", file=sys.stderr, flush=True)
            self.due, self.width = time.monotonic() + _INTERVAL, len(text)

    def clear(self) -> None:
        if self.width:
            print("\r" + " " * self.width + "\r", end="", file=sys.stderr, flush=True)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or sys.stderr is not None and sys.stderr.isatty()


def _arguments(name: str, value: Any) -> list[str]:
    flag = "--" + name.replace("_", "-")
    if value is None or isinstance(value, bool | np.bool_):
        return [flag] if value else []
    if isinstance(value, Mapping):
        return [f"{flag}={key}={','.join(map(str, np.ravel(numbers).tolist()))}" for key, numbers in value.items()]
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [argument for item in value for argument in _arguments(name, item)]
    return [f"{flag}={os.fspath(value) if isinstance(value, os.PathLike) else value}"]


def call(
    command: str, models: Sequence[ModelLike | None], inputs: Inputs, flags: Mapping[str, Any], progress: Progress
) -> _native.Output:
    """Runs ``branchhmm COMMAND``. Warnings are attributed to whoever called this function's caller."""
    implied = {} if flags.get("band") is not None else inputs.flags
    flags = {**inputs.flags, "alignment": implied.get("alignment"), **{k: v for k, v in flags.items() if v is not None}}
    if "tree" in flags:
        flags["tree"] = read_tree(flags["tree"], inputs)
    # To `simulate`, `reads` is a number.
    for name in {"reference"} if command == "simulate" else {"reference", "reads"}:
        if name in flags:
            flags[name] = read_sequences(flags[name], f"<{name}>", inputs)
    paths: list[ModelLike] = []
    for number, model in enumerate(models, 1):
        if model is None:
            continue
        if isinstance(model, Model):
            name = f"<model {number}>" if len(models) > 1 else "<model>"
            inputs.files[name], model = str(model).encode(), name
        elif not isinstance(model, str | os.PathLike) or "\n" in str(model):
            raise ModelError("a model must be a Model, a path or a built-in name: see `fit.model` and `Model.from_ron`")
        paths.append(model)
    named = [("model", paths), ("data", inputs.paths), *flags.items()]
    arguments = [command, *(argument for name, value in named for argument in _arguments(name, value))]

    line, heard = _ProgressLine(0 if progress else _DELAY), []
    show = progress if callable(progress) else line if progress or progress is None and _is_watched() else None

    def hear(topic: str, text: str) -> None:
        if topic == "warning":
            heard.append(text)
        elif topic == "message":
            _LOG.info("%s", text)
        elif show:
            show(text)

    try:
        output = _native.run(arguments, list(inputs.files.items()), hear)
    finally:
        line.clear()
    for text in heard:
        warnings.warn(in_keywords(text), BranchHMMWarning, stacklevel=3)
    return output
