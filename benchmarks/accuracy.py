"""Run a manifest of real recordings through `rtd solve`, and set each result beside its target.

    python benchmarks/accuracy.py CASES.toml... [NAME...] [--mode MODE] [--cold-starts]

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

# Each scorer has MODES, HEADINGS and `score(case, method) -> Row`. It may have
# `summary(rows) -> (tables, missed)`, for figures over all its cases.
SCORERS = [rtk_cases, session_cases]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("manifest", type=Path)
    parser.add_argument("names", nargs="*", help="more manifests, and cases to run; default: all")
    parser.add_argument("--mode", help="only the cases of this mode")
    parser.add_argument("--method", help="passed on to rtd solve")
    parser.add_argument("--cold-starts", action="store_true", help="of each rtk case too")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()

    cases = load_cases(options.manifest)
    names = [name for name in options.names if not name.endswith(".toml")]
    for manifest in (name for name in options.names if name not in names):
        cases |= load_cases(manifest)
    if unknown := set(names) - cases.keys():
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    chosen = [cases[name] | {"cold_starts": options.cold_starts} for name in names or cases]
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
            print_headings(["Case", *scorer.HEADINGS, "Missed"])
            rows = []
            scores = pool.map(scorer.score, own, [options.method] * len(own))
            for case, row in zip(own, scores, strict=True):
                print_row([case["name"], *row.cells, ", ".join(row.missed)])
                missed |= bool(row.missed)
                rows.append(row)
            print()
            if hasattr(scorer, "summary"):
                missed |= print_summary(*scorer.summary(rows))
    return int(missed)


def print_summary(tables, missed):
    for headings, *lines in tables:
        print_headings(headings)
        for line in lines:
            print_row(line)
        print()
    return bool(missed)


def print_headings(headings):
    print_row(headings)
    print("|---" * len(headings) + "|")


def print_row(cells):
    print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    sys.exit(main())
