"""Runs every benchmark beside its peer, and prints a Markdown table. See docs/benchmarks.md."""

import argparse
import itertools
import sys

import any_model
import dispatch
import limits
import placement
import power_flow
import reconfiguration
import scaling
import schedules
import studies


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mealpy_python", help="the Python of an environment that has mealpy")
    parser.add_argument("groups", nargs="*", help="the groups to run; all by default")
    arguments = parser.parse_args()
    groups = {
        "commands": [
            dispatch.whole_commands(),
            reconfiguration.ten_thousand_buses(),
            power_flow.largest_command(),
            schedules.hundred_units(),
        ],
        "limits": [limits.growth(), limits.stopping()],
        "studies": [studies.comparisons(), studies.reproductions()],
        "dispatch": [
            dispatch.search_speed(arguments.mealpy_python),
            dispatch.search_quality(),
            dispatch.proofs(),
        ],
        "schedules": [schedules.bids(), schedules.valve_points()],
        "models": [any_model.small_minlps(), any_model.edited_dispatch(), any_model.translation()],
        "scaling": [scaling.disguised_models()],
        "reconfig": [
            reconfiguration.proofs(),
            reconfiguration.largest_published(),
            reconfiguration.search_quality(),
            reconfiguration.power_flows(),
        ],
        "dg": [placement.three_units(), placement.ten_units(), placement.studies()],
        "opf": [power_flow.facts_cases(), power_flow.pglib_cases()],
    }
    if unknown := set(arguments.groups) - set(groups):
        parser.error(f"{min(unknown)} is not one of {', '.join(groups)}")
    chosen = [parts for name, parts in groups.items() if name in (arguments.groups or groups)]
    figures = itertools.chain.from_iterable(itertools.chain.from_iterable(chosen))
    print("| Measure | sosopt | Peer | Target |\n|---|---|---|---|")
    missed = 0
    for figure in figures:
        target = figure.target + ("" if figure.met else ": **missed**")
        print(f"| {figure.name} | {figure.measured} | {figure.peer} | {target} |", flush=True)
        missed += not figure.met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
