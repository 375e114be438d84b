"""Turns our Options into click's, and lays out the help of the commands that take a PROBLEM."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import click

from sosopt.models.problem import Option, Problem
from sosopt.registry import problems_with

_TYPED_PROBLEM = "sosopt.problem"  # a key of click's Context.meta


def click_options(options: Iterable[Option]) -> list[click.Option]:
    return [_click_option(option) for option in options]


def _click_option(option: Option) -> click.Option:
    flags = ["--" + option.name.replace("_", "-")]
    if option.kind is bool:
        return click.Option(flags, is_flag=True, help=option.help)
    return click.Option(
        flags, type=option.kind, metavar=option.metavar, multiple=option.repeatable, help=option.help
    )


class ProblemCommand(click.Command):
    """A command whose first argument names a problem. Its help shows the options of that problem only.

    It parses the options of all its problems, so that the API can refuse a misplaced one with a hint.
    """

    def __init__(
        self,
        *arguments: Any,
        groups: Mapping[str, Sequence[Option]],
        protocol: type = object,
        without: Collection[str] = (),
        **keywords: Any,
    ) -> None:
        """`groups` holds the options that every problem takes, by their heading in the help.

        The command serves the problems that implement `protocol`. It takes their options, except those
        named in `without`.
        """
        super().__init__(*arguments, **keywords)
        self._groups = groups
        self._without = without
        self._problems = problems_with(protocol)
        all_groups = self._groups_of(self._problems.values()) | dict(groups)
        by_name = {option.name: option for options in all_groups.values() for option in options}
        self.params += click_options(by_name.values())

    def parse_args(self, context: click.Context, args: list[str]) -> list[str]:
        # click prints the help before it looks at any argument, so the problem is read ahead.
        values, _, _ = self.make_parser(context).parse_args(list(args))
        context.meta[_TYPED_PROBLEM] = self._problems.get(values.get("problem", ""))
        return super().parse_args(context, args)

    def collect_usage_pieces(self, context: click.Context) -> list[str]:
        pieces = super().collect_usage_pieces(context)
        if problem := context.meta.get(_TYPED_PROBLEM):
            return [problem.name, *(piece for piece in pieces if piece != "PROBLEM")]
        return pieces

    def format_options(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        if problem := context.meta.get(_TYPED_PROBLEM):
            groups = self._groups_of([problem]) | dict(self._groups)
        else:
            groups = dict(self._groups) | self._groups_of(self._problems.values())
        sections = {heading: click_options(options) for heading, options in groups.items()}
        if help_option := self.get_help_option(context):
            sections["Help"] = [help_option]
        for heading, options in sections.items():
            records = [record for option in options if (record := option.get_help_record(context))]
            with formatter.section(heading):
                formatter.write_dl(records)

    def format_epilog(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        if not context.meta.get(_TYPED_PROBLEM):
            formatter.write_paragraph()
            formatter.write_text(
                f"PROBLEM is one of {', '.join(self._problems)}. "
                f"'{context.command_path} PROBLEM --help' leaves out the other problems' options."
            )

    def _groups_of(self, problems: Iterable[Problem]) -> dict[str, Sequence[Option]]:
        """Return each problem's own options, by their heading in the help."""
        return {
            f"{problem.title} ({problem.name})": [
                option for option in problem.options if option.name not in self._without
            ]
            for problem in problems
        }
