"""Checks that Biopython reads the files that `src/io/tests.rs` wrote.

usage: read_with_biopython.py FOLDER
"""

import json
import re
import sys
from pathlib import Path

from Bio import AlignIO, Phylo
from Bio.Phylo.NewickIO import NewickError

FORMATS = {"a2m": "fasta", "phylip": "phylip-relaxed"}

# Names that Biopython cannot read, although the formats allow them. In Newick, it
# drops a first apostrophe, and takes a backslash before a quote for an escape. In
# Clustal, it takes a row called CLUSTAL for the start of another alignment.
BEYOND_BIOPYTHON = {".newick": r"^'|\\'|\\$", ".clustal": r"^CLUSTAL$"}


def read(path):
    ending = path.suffix[1:]
    with path.open(encoding="utf-8") as file:
        if ending == "newick":
            leaves = Phylo.read(file, "newick").get_terminals()
            return {
                "names": [leaf.name for leaf in leaves],
                "lengths": [leaf.branch_length for leaf in leaves],
            }
        rows = AlignIO.read(file, FORMATS.get(ending, ending))
        return {
            "names": [row.id for row in rows],
            "rows": [str(row.seq) for row in rows],
        }


def main(folder):
    right = wrong = 0
    for answer in sorted(Path(folder).glob("*.json")):
        path = answer.with_suffix("")
        expected = json.loads(answer.read_text(encoding="utf-8"))
        pattern = BEYOND_BIOPYTHON.get(path.suffix)
        if pattern and any(re.search(pattern, name) for name in expected["names"]):
            continue
        try:
            found = read(path)
        except (ValueError, AssertionError, NewickError) as error:
            found = error
        if found == expected:
            right += 1
        else:
            wrong += 1
            print(f"{path}: Biopython read {found}")
    print(f"Biopython read {right} of {right + wrong} files unchanged")
    return 1 if wrong or not right else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
