"""Runs every benchmark beside its peer, and prints a Markdown table. See docs/benchmarks.md."""

import argparse
import itertools
import sys

import any_model
import dispatch


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mealpy_python", help="the Python of an environment that has mealpy")
    figures = itertools.chain(
        dispatch.whole_commands(),
        dispatch.search_speed(parser.parse_args().mealpy_python),
        dispatch.search_quality(),
        dispatch.proofs(),
        any_model.small_minlps(),
        any_model.edited_dispatch(),
        any_model.translation(),
    )
    print("| Measure | sosopt | Peer | Target |\n|---|---|---|---|")
    missed = 0
    for figure in figures:
        target = figure.target + ("" if figure.met else ": **missed**")
        print(f"| {figure.name} | {figure.measured} | {figure.peer} | {target} |", flush=True)
        missed += not figure.met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
