"""A comparison in words and tables."""

from __future__ import annotations

from rich.console import Group, RenderableType

from sosopt.models.problem import number_text, with_unit
from sosopt.registry import presentation_of
from sosopt.result.views import solution_sheets
from sosopt.solvers.numerics.statistics import SIGNIFICANCE
from sosopt.studies.compare.data import ComparisonData, is_population_sweep, objective_label
from sosopt.views.basis import assumptions_lines, basis_sheets, mark_interrupted, proof_source_sentences
from sosopt.views.markup import Sheet
from sosopt.views.numbers import bound_text, gap_text, optional_text, share_text
from sosopt.views.page import Page
from sosopt.views.terminal import plain_text, sheet_parts

_TESTS = {"mann_whitney": "Mann-Whitney", "sign": "sign"}
_BEST_KNOWN = {"optimal": "Proved optimum", "unbounded": "Unbounded, so there is no optimum. Best found"}


def comparison_summary(comparison: ComparisonData) -> RenderableType:
    """Return what the terminal shows of a comparison."""
    tables = [
        part for sheet in _statistics_sheets(comparison, with_verdict=False) for part in sheet_parts(sheet)
    ]
    lines = [*_verdict(comparison), *assumptions_lines(comparison)]
    return Group(plain_text(_title(comparison), "bold"), "", *tables, *map(plain_text, lines))


def comparison_page(comparison: ComparisonData) -> Page:
    """Return the content of a comparison's HTML report."""
    from sosopt.result.figures import solution_figure
    from sosopt.studies.compare.figures import captioned_figures

    figures, details, best = captioned_figures(comparison), [], comparison.best_run
    if best:
        figures.append(("The best solution", solution_figure(best)))
        details = solution_sheets(best, "The best solution in figures")
    sheets = [*_statistics_sheets(comparison, with_verdict=False), *basis_sheets(comparison)]
    return Page(_title(comparison), _verdict(comparison), sheets, figures, details)


def comparison_sheets(comparison: ComparisonData) -> list[Sheet]:
    """Return the tables of a comparison's Markdown or LaTeX output."""
    return [*_statistics_sheets(comparison, with_verdict=True), *basis_sheets(comparison)]


def _statistics_sheets(comparison: ComparisonData, *, with_verdict: bool) -> list[Sheet]:
    """Return the tables of objectives, success, effort and rank tests.

    `with_verdict` puts the case's name and the verdict on the first, for a file that has only tables.
    """
    rows = comparison.methods
    label = with_unit(*objective_label(comparison))
    objectives = Sheet(
        f"{comparison.case}: {label} of the feasible runs"
        if with_verdict
        else f"{label} of the feasible runs",
        ["Method", "Best", "Mean", "Median", "Worst", "Std. dev."],
        [
            [name, *(optional_text(row[key]) for key in ("best", "mean", "median", "worst", "std"))]
            for name, row in rows.items()
        ],
        _verdict(comparison) if with_verdict else [],
    )
    sheets = [
        objectives,
        _success_sheet(comparison),
        _effort_sheet(comparison),
        *([_rank_tests_sheet(comparison)] if comparison.tests else []),
    ]
    return [
        sheet._replace(caption=mark_interrupted(sheet.caption, comparison.interrupted)) for sheet in sheets
    ]


def _success_sheet(comparison: ComparisonData) -> Sheet:
    target = "optimum" if comparison.status == "optimal" else "best known"
    rows = [
        [
            name,
            f"{row['runs']:,}",
            *(share_text(row[key]) for key in ("feasible_share", "optimum_share")),
            *(optional_text(row[key], _gap_percent) for key in ("best_gap", "mean_gap")),
        ]
        for name, row in comparison.methods.items()
    ]
    notes = (
        [f"At the {target}: within a relative {comparison.target_gap:g} of it."]
        if comparison.best_run
        else []
    )
    if once := [name for name, row in comparison.methods.items() if row["population"] is None]:
        notes.append(f"Run once, as the seed changes nothing: {', '.join(once)}.")
    headings = ["Method", "Runs", "Feasible", f"At the {target}", "Gap of best", "Gap of mean"]
    return Sheet("Success, and the gap to the bound", headings, rows, [" ".join(notes)] if notes else [])


def _effort_sheet(comparison: ComparisonData) -> Sheet:
    forms = {
        "population": ",",
        "evaluations": ",.0f",
        "solver_calls": ",.1f",
        "solver_seconds": ",.3f",
        "seconds": ",.3f",
    }
    rows = [
        [name, *(optional_text(row[key], f"{{:{form}}}".format) for key, form in forms.items())]
        for name, row in comparison.methods.items()
    ]
    which = "Searches of one population" if is_population_sweep(comparison) else "The searches"
    note = f"{which} have equal budgets of evaluations. Solver calls come on top, and are part of the time."
    if any(row["method"] == "hybrid" for row in comparison.methods.values()):
        note += " The hybrid runs without its proof, and may stop early."
    headings = ["Method", "Population", "Evaluations", "Solver calls", "In solvers (s)", "Time (s)"]
    return Sheet("Mean effort of a run", headings, rows, [note])


def _rank_tests_sheet(comparison: ComparisonData) -> Sheet:
    rows = [
        [
            *test["methods"],
            _TESTS[test["test"]],
            share_text(test["superiority"]),
            f"{test['p_value']:.2g}",
            f"{test['p_holm']:.2g}",
            test["better"] or "not shown",
        ]
        for test in comparison.tests
    ]
    note = (
        f"Two-sided, at the level {SIGNIFICANCE} after Holm's correction. Infeasible runs rank last. "
        "A wins: the chance that a run of A beats one of B, with a tie as a half."
    )
    return Sheet(
        "Rank tests", ["A", "B", "Test", "A wins", "p", "Corrected p", "Better"], rows, [note], (0, 1, 2, 6)
    )


def _title(comparison: ComparisonData) -> str:
    trials = f"{comparison.trials:,} trial{'s' * (comparison.trials > 1)}"
    title = presentation_of(comparison.problem).title
    return mark_interrupted(
        f"{title}: {comparison.case}, {trials} from seed {comparison.seed}", comparison.interrupted
    )


def _verdict(comparison: ComparisonData) -> list[str]:
    """Return the lines that state the best known objective and the bound, and then the message."""
    unit, sentences = objective_label(comparison)[1], []
    if comparison.best_known is not None:
        name = _BEST_KNOWN.get(comparison.status, "Best known, not proved optimal")
        sentences.append(f"{name}: {number_text(comparison.best_known)} {unit}".strip() + ".")
    else:
        sentences.append(
            "No solution exists." if comparison.status == "infeasible" else "No run found a solution."
        )
    if comparison.bound is not None:
        took = f", computed once in {comparison.bound_seconds:.2f} s" if comparison.bound_seconds else ""
        sentences.append(
            f"Bound: {bound_text(comparison.bound, comparison.sense)} {unit}".strip() + f"{took}."
        )
    sentences += proof_source_sentences(comparison.bound_by)
    return [" ".join(sentences), *filter(None, [comparison.message])]


def _gap_percent(gap: float) -> str:
    return gap_text(gap) if gap >= 1e-5 else "< 0.001 %"
