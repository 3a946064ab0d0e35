"""Run a manifest of real recordings through `rtd solve`, and set each result beside its target.

    python benchmarks/accuracy.py CASES.toml [NAME...] [--mode MODE] [--method NAME]

Prints Markdown tables, and exits 1 if a target is missed. docs/accuracy.md explains the figures.
"""

import argparse
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from benchmarks import rtk_cases, session_cases
from benchmarks.manifest import load_cases

# Each scorer has MODES, HEADINGS and `score(case, method) -> Row`.
SCORERS = [rtk_cases, session_cases]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("manifest", type=Path)
    parser.add_argument("names", nargs="*", help="cases to run; default: all")
    parser.add_argument("--mode", help="only the cases of this mode")
    parser.add_argument("--method", help="passed on to rtd solve")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()

    cases = load_cases(options.manifest)
    if unknown := set(options.names) - cases.keys():
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    chosen = [cases[name] for name in options.names or cases]
    chosen = [case for case in chosen if options.mode in (None, case["mode"])]
    scored = {mode for scorer in SCORERS for mode in scorer.MODES}
    if others := [case["name"] for case in chosen if case["mode"] not in scored]:
        print(f"Not run, as rtd lacks their mode: {', '.join(others)}", file=sys.stderr)

    missed = False
    with ThreadPoolExecutor(options.jobs) as pool:
        for scorer in SCORERS:
            own = [case for case in chosen if case["mode"] in scorer.MODES]
            if not own:
                continue
            print_row(["Case", *scorer.HEADINGS, "Missed"])
            print("|---" * (len(scorer.HEADINGS) + 2) + "|")
            rows = pool.map(scorer.score, own, [options.method] * len(own))
            for case, row in zip(own, rows, strict=True):
                print_row([case["name"], *row.cells, ", ".join(row.missed)])
                missed |= bool(row.missed)
            print()
    return int(missed)


def print_row(cells):
    print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    sys.exit(main())
