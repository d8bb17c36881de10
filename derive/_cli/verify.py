"""python -m derive verify"""

from __future__ import annotations

import json
from argparse import Namespace

from rich import box
from rich.console import Console
from rich.table import Table

from .._exact.clock import symbolic_work
from .._notation.text import WIDTH
from .._paper.verify import CITATION, verify
from .progress import Progress


def run(arguments: Namespace) -> int:
    with symbolic_work(arguments.timeout), Progress("checking the paper"):
        findings = verify()
    settled = all(finding.settled for finding in findings)
    if arguments.format == "json":
        statements = [finding._asdict() for finding in findings]
        print(
            json.dumps({"paper": CITATION, "settled": settled, "statements": statements}, indent=1)
        )
        return 0 if settled else 1
    table = Table(title=CITATION, title_justify="left", box=box.MARKDOWN, show_edge=False)
    for head, width in (("Statement", 27), ("As printed", 10), ("Corrected", 9)):
        table.add_column(head, width=width, overflow="fold")
    table.add_column("Counterexample, correction or scope")
    for name, printed, example, correction, corrected, note in findings:
        notes = [example, f"Correction: {correction}" * bool(correction), note]
        table.add_row(
            name, printed, corrected, "\n".join(f"{x[0].upper()}{x[1:]}." for x in notes if x)
        )
    Console(width=WIDTH, markup=False, highlight=False).print(table)
    right = sum(finding.settled and not finding.corrected for finding in findings)
    mended = sum(finding.settled for finding in findings) - right
    rest = len(findings) - right - mended
    print(f"\n{right} proved as printed, {mended} proved as corrected, {rest} open.")
    return 0 if settled else 1
