"""Prints the alignment of a FASTA file of proteins by FAMSA 2, on one thread. It needs `pip install pyfamsa`."""

import sys
from pathlib import Path

from pyfamsa import Aligner, Sequence


def main() -> None:
    records = (record.partition(b"\n") for record in (b"\n" + Path(sys.argv[1]).read_bytes()).split(b"\n>")[1:])
    sequences = [Sequence(header, b"".join(body.split()).upper()) for header, _, body in records]
    for row in Aligner(threads=1).align(sequences):
        sys.stdout.buffer.write(b">" + row.id + b"\n" + row.sequence + b"\n")


if __name__ == "__main__":
    main()
