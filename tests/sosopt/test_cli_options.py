import re

import pytest

from sosopt.registry import PROBLEMS

SEARCH = "--seed --population --iterations --max-evaluations --ipopt-backend"
PROOF = "--time-limit --gap --no-bound --bound-method"
MANY_RUNS = "--workers --scheduler --study"
SHARED = {
    "solve": f"--method {SEARCH} {PROOF} --plot --report",
    "compare": f"--methods --trials --populations {SEARCH} {PROOF} {MANY_RUNS} --plot --report",
    "pareto": f"--objectives --points --sweep --method {SEARCH} {PROOF} {MANY_RUNS} --plot",
    "check": "--tolerance --claimed --time-limit",
}
SERVED = {command: ["dg", "opf"] if command == "pareto" else list(PROBLEMS) for command in SHARED}


def listed_flags(run):
    assert run.exit_code == 0
    return re.findall(r"^  (?:-h, )?(--[\w-]+)", run.stdout.partition(":\n")[2], re.MULTILINE)


def expected_flags(command, problems):
    own = {f"--{option.name.replace('_', '-')}" for name in problems for option in PROBLEMS[name].options}
    if command == "pareto":
        own.remove("--objective")
    return own | {*SHARED[command].split(), "--json", "--output", "--help"}


@pytest.mark.parametrize(
    ("command", "problem"), [(command, name) for command, names in SERVED.items() for name in names]
)
def test_help_for_a_problem_lists_its_options_once_and_no_others(cli, command, problem):
    run = cli(f"{command} {problem} --help")
    assert sorted(listed_flags(run)) == sorted(expected_flags(command, [problem]))
    assert f"{command} {problem} [OPTIONS] CASE" in run.stdout


@pytest.mark.parametrize("command", SHARED)
def test_help_without_a_problem_lists_the_options_of_all(cli, command):
    cli(f"{command} dg --help")  # must leave nothing behind
    run = cli(f"{command} --help")
    assert set(listed_flags(run)) == expected_flags(command, SERVED[command])
    assert f"PROBLEM is one of {', '.join(SERVED[command])}." in run.stdout


def test_help_is_in_groups_and_starts_with_the_problems_own(cli):
    headings = re.findall(r"^(\S.*):$", cli("solve eld --help").stdout, re.MULTILINE)
    assert headings == ["Economic dispatch (eld)", "Search", "Time and proof", "Output", "Help"]


def test_an_option_of_two_problems_is_explained_for_the_one_named(cli):
    for_dg, for_opf = (cli(f"solve {problem} --help").stdout for problem in ("dg", "opf"))
    assert ("stability" in for_dg, "valve-cost" in for_dg) == (True, False)
    assert ("stability" in for_opf, "valve-cost" in for_opf) == (False, True)


@pytest.mark.parametrize(
    "words", ["--help eld", "eld eld40 --seed 3 -h", "--plot opf --no-loss eld --help", "-h -- eld"]
)
def test_the_problem_is_found_wherever_it_stands(cli, words):
    assert cli(f"solve {words}").stdout == cli("solve eld --help").stdout


@pytest.mark.parametrize(("command", "word"), [("solve", "elf"), ("pareto", "reconfig")])
def test_a_problem_that_the_command_does_not_take_gets_the_whole_help(cli, command, word):
    assert cli(f"{command} {word} --help").stdout == cli(f"{command} --help").stdout


def test_options_may_come_before_the_problem(cli):
    run = cli("solve --demand 400 --method ipopt eld eld3")
    assert run.exit_code == 0
    assert "400.0000 MW" in run.stdout


def test_another_problems_option_is_refused_by_name(cli):
    run = cli("solve eld eld3 --vmin 0.9")
    assert run.exit_code == 2
    assert "vmin: there is no such option" in run.stderr
