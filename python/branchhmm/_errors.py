"""The package's exceptions and its warning."""

import re


class BranchHMMError(Exception):
    """Any failure of branchhmm. ``file`` and ``line`` give its place, if it has one."""

    file: str | None = None
    line: int | None = None


class InputError(BranchHMMError, ValueError):
    """The input is at fault."""


class FileError(InputError, OSError):
    """A file could not be read or written."""


class FormatError(InputError):
    """A file or a text is damaged, or does not follow its format."""


class ModelError(InputError):
    """A model or a scenario is not valid, or does not suit the task."""


class DataError(InputError):
    """The data are well formed, but do not suit the task or each other."""


class OptionError(InputError):
    """A keyword's value is out of range, or conflicts with another."""


class KeywordError(OptionError, TypeError):
    """There is no such keyword."""


class ImpossibleError(InputError):
    """The model gives the data a probability of zero."""


class LimitError(InputError):
    """The work would exceed the memory limit, or another stated limit."""


class NumericalError(BranchHMMError, ArithmeticError):
    """A computation did not give a usable number."""


class BranchHMMWarning(UserWarning):
    """What the command line would print as a warning."""


_CLASSES: dict[str, type[BranchHMMError]] = {
    "Io": FileError,
    "Format": FormatError,
    "Model": ModelError,
    "Data": DataError,
    "Options": OptionError,
    "Keyword": KeywordError,
    "Impossible": ImpossibleError,
    "Limit": LimitError,
    "Numerical": NumericalError,
    "Fault": BranchHMMError,
}
_FLAG = r"--([a-z]+(?:-[a-z]+)*)"


def in_keywords(message: str) -> str:
    """The message with each flag written as a keyword. A line that quotes the input is left alone."""

    def keyword(match: re.Match[str]) -> str:
        name, value = match[1].replace("-", "_"), match[2]
        if value is None:
            return name
        return f"{name}={value}" if re.fullmatch(r"[0-9.]+|[A-Z]", value) else f'{name}="{value}"'

    flag = rf"(?<![^\s`'(]){_FLAG}(?: <[^>]*>(?:\.\.\.)?| ([\w.]+)(?=`))?"
    lines = message.split("\n")
    return "\n".join(line if line.startswith("  line ") else re.sub(flag, keyword, line) for line in lines)


def exception(kind: str, message: str, file: str | None, line: int | None) -> BranchHMMError:
    """The exception for an error of the native part."""
    error = _CLASSES.get(kind, InputError)(in_keywords(message))
    error.file, error.line = file, line
    return error
