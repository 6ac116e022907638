"""Writes sequences and trees, in whatever form Python has them, as the files that a command reads."""

import itertools
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from . import _native
from ._errors import DataError

_FILE_NAME = re.compile(r"[/\\]|\.(fa|fasta|fna|faa|sto|aln|phy|nex|meg|gbk?|embl|xmfa|maf|sam|bam|paf|ron|gz)$")
_BASES = set("ACGTUNacgtun-.?")


@dataclass
class Inputs:
    """What ``--data`` names, the files among them that are in memory, and the flags that their form implies."""

    paths: list[str]
    files: dict[str, bytes] = field(default_factory=dict)
    flags: dict[str, Any] = field(default_factory=dict)


def _is_record(item: object) -> bool:
    """Whether it is like Biopython's SeqRecord."""
    return hasattr(item, "seq") and hasattr(item, "id")


def _is_sequence(item: object) -> bool:
    return (
        isinstance(item, str) or _is_record(item) or hasattr(item, "reverse_complement") and hasattr(item, "translate")
    )


def _is_alignment(item: object) -> bool:
    """Whether it is ours, or either of Biopython's."""
    return any(hasattr(item, name) for name in ("rows", "get_alignment_length", "coordinates"))


def _header(item: Any, default: str) -> str:
    if not _is_record(item) or item.id in (None, "", "<unknown id>"):
        return default
    # Biopython's description of a FASTA record is its whole header, which may give a time.
    return str(item.description if item.description.split()[:1] == [item.id] else item.id)


def _renamed(item: Any, name: str) -> str:
    """The header with another name. The rest of it stays, since it may give a time."""
    return " ".join([name, *_header(item, name).split(maxsplit=1)[1:]])


def _letters(item: Any, header: str) -> str:
    sequence = item.seq if _is_record(item) else item
    # Biopython's sequences may have a length and no letters.
    if sequence is None or not getattr(sequence, "defined", True):
        raise DataError(f"`{header}` has no letters: its sequence is undefined")
    return str(sequence)


def _fasta(rows: Iterable[tuple[str, Any]]) -> bytes:
    lines = []
    for header, item in rows:
        if not _is_sequence(item):
            raise DataError(f"`{header}` must be a string, a Seq or a SeqRecord, not {type(item).__name__}")
        letters = _letters(item, header)
        if "\n" in header or "\r" in header or ">" in letters:
            raise DataError(f"{header!r} has a line break in its name, or `>` in its sequence")
        lines.append(f">{header}\n{letters}\n")
    return "".join(lines).encode()


def _are_named(items: Sequence[Any]) -> bool:
    """Whether they are ``(name, sequence)``, and not ``(ancestor, descendant)``. Most names spell a protein too."""
    sample = items[:100]
    if not sample or not all(
        isinstance(item, tuple | list) and len(item) == 2 and isinstance(item[0], str) and _is_sequence(item[1])
        for item in sample
    ):
        return False
    try:
        rows = [(first, _letters(second, first)) for first, second in sample]
    except DataError:
        return False
    letters = set().union(*(second for _, second in rows))
    marks = set("0123456789_|:/ ") - letters
    has_lower_case = any(letter.islower() for letter in letters)
    are_bases = letters <= _BASES and len(letters) > 3

    def is_name(first: str, second: str) -> bool:
        if not first or "\n" in first:
            return False
        if marks.intersection(first):
            return True
        if len(first) > 30 or "-" in first and len(first) == len(second):
            return False
        # A masked genome has lower case where its reads have none.
        is_masked = set(first) <= _BASES and len(first) > 3 and 2 * len(first) > len(second)
        return (
            (first != first.upper() and not has_lower_case and not is_masked)
            or (are_bases and not set(first.upper()) <= _BASES | set("RYSWKMBDHVX"))
            or (len(second) >= 15 and 3 * len(first) < len(second))
        )

    return 2 * sum(itertools.starmap(is_name, rows)) > len(rows)


def _named(rows: Iterable[tuple[Any, Any]]) -> bytes:
    return _fasta((_renamed(item, str(name).replace(" ", "_")), item) for name, item in rows)


def _family(family: Any) -> bytes:
    if hasattr(family, "rows"):
        return _fasta(zip(family.names, family.rows, strict=True))
    if hasattr(family, "coordinates"):
        return _fasta((_header(item, f"sequence{row + 1}"), family[row]) for row, item in enumerate(family.sequences))
    if isinstance(family, Mapping):
        return _named(family.items())
    if not isinstance(family, Iterable) or _is_sequence(family):
        raise DataError(f"a family must be an alignment, a dict or a list of sequences, not {type(family).__name__}")
    items = list(family)
    if _are_named(items):
        if not all(isinstance(item, tuple | list) and len(item) == 2 for item in items):
            raise DataError("in a list of (name, sequence), every item needs just those two")
        return _named(items)
    return _fasta((_header(item, f"sequence{number}"), item) for number, item in enumerate(items, 1))


def _pairs(pairs: Sequence[Any]) -> bytes:
    rows = []
    for number, pair in enumerate(pairs, 1):
        if not isinstance(pair, tuple) or len(pair) not in (2, 3):
            raise DataError(f"pair {number} must be a tuple (ancestor, descendant) or (ancestor, descendant, time)")
        time = f" t={pair[2]}" if len(pair) == 3 and pair[2] is not None else ""
        below = _header(pair[1], f"pair{number}/descendant")
        rows += [
            (_header(pair[0], f"pair{number}/ancestor"), pair[0]),
            (below.split()[0] + time if time else below, pair[1]),
        ]
    return _fasta(rows)


def _are_paths(items: Sequence[Any]) -> bool:
    if not all(isinstance(item, str | os.PathLike) for item in items):
        return False
    if any(isinstance(item, os.PathLike) or "/" in item or "." in item and _FILE_NAME.search(item) for item in items):
        return True
    return all(map(os.path.exists, items))


def read_data(data: Any) -> Inputs:
    """``docs/python.md`` lists the forms that data may have."""
    if isinstance(data, Inputs):
        return Inputs(data.paths, dict(data.files), dict(data.flags))
    if isinstance(data, str) and "\n" in data:
        return Inputs(["<data>"], {"<data>": data.encode()})
    if isinstance(data, str | os.PathLike):
        return Inputs([os.fspath(data)])
    # To iterate over a data frame would give the names of its columns, and over a sequence its letters.
    if hasattr(data, "itertuples"):
        data = data.itertuples(index=False)
    elif hasattr(data, "iter_rows"):
        data = data.iter_rows()
    elif _is_sequence(data):
        data = [data]
    if isinstance(data, Mapping) or _is_alignment(data) and not isinstance(data, list):
        families: list[Any] = [data]
    elif isinstance(data, Iterable):
        families = list(data)
    else:
        raise DataError(f"data must be a path, a list or an alignment, not {type(data).__name__}")
    if not families:
        raise DataError("the data are empty")
    if _are_named(families):
        return Inputs(["<data>"], {"<data>": _family(families)})
    if isinstance(families[0], tuple):
        return Inputs(
            ["<data>"], {"<data>": _native.pairs_to_fasta(families) or _pairs(families)}, {"pairing": "consecutive"}
        )
    if _are_paths(families):
        return Inputs([os.fspath(path) for path in families])
    if _is_sequence(families[0]):
        families = [families]
    names = [f"<family {number}>" for number in range(1, len(families) + 1)] if len(families) > 1 else ["<data>"]
    # FASTA without gaps would not show that it is aligned.
    flags = {"alignment": "homology"} if all(map(_is_alignment, families)) else {}
    return Inputs(names, dict(zip(names, map(_family, families), strict=True)), flags)


def read_sequences(sequences: Any, name: str, inputs: Inputs) -> str:
    """What a flag for one file of sequences names. Those in memory are added to the files of the ``inputs``."""
    if isinstance(sequences, str) and "\n" in sequences:
        inputs.files[name] = sequences.encode()
    elif isinstance(sequences, str | os.PathLike):
        return str(os.fspath(sequences))
    else:
        inputs.files[name] = _family([sequences] if _is_sequence(sequences) else sequences)
    return name


def _newick(clade: Any) -> str:
    """Biopython's own writer rounds the lengths, and recurses."""
    parts, waiting = [], [clade]
    while waiting:
        item = waiting.pop()
        if isinstance(item, str):
            parts.append(item)
            continue
        name = item.name or ""
        label = name if re.fullmatch(r"[\w./|-]*", name) else "'" + name.replace("'", "''") + "'"
        label += "" if item.branch_length is None else f":{float(item.branch_length)!r}"
        if item.clades:
            children = itertools.chain.from_iterable((",", child) for child in item.clades)
            waiting += reversed(["(", *list(children)[1:], ")" + label])
        else:
            parts.append(label)
    return "".join(parts) + ";"


def _tree_text(tree: Any) -> bytes | None:
    if hasattr(tree, "root"):
        return None if isinstance(tree, os.PathLike) else _newick(tree.root).encode()
    return tree.encode() if isinstance(tree, str) and tree.lstrip().startswith("(") else None


def read_tree(tree: Any, inputs: Inputs) -> str:
    """What ``--tree`` names. Trees that are in memory are added to the files of the ``inputs``."""
    if isinstance(tree, list | tuple):
        texts = [_tree_text(one) for one in tree]
        if len(texts) != len(inputs.paths) or None in texts:
            raise DataError(
                f"a list of trees needs a Newick text or a Biopython tree for each of {len(inputs.paths)} inputs"
            )
        names = [f"<trees>/{os.path.basename(path)}.nwk" for path in inputs.paths]
        inputs.files |= {name: text for name, text in zip(names, texts, strict=True) if text}
        return "<trees>"
    if (text := _tree_text(tree)) is not None:
        inputs.files["<tree>"] = text
        return "<tree>"
    if not isinstance(tree, str | os.PathLike):
        raise DataError(f"a tree must be a path, a Newick text or a Biopython tree, not {type(tree).__name__}")
    return str(os.fspath(tree))
