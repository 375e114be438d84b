"""An N-1 study as a summary and as a figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rich.console import Group, RenderableType

from sosopt.models.feeder.outages.classes import CLASSES
from sosopt.models.problem import Column, name_ticks
from sosopt.studies.contingency.data import OutageData
from sosopt.views.basis import assumptions_lines
from sosopt.views.terminal import column_table, plain_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_COLOURS = dict(zip(CLASSES, ("tab:red", "tab:orange", "tab:green"), strict=True))


def outage_summary(study: OutageData, columns: Sequence[Column]) -> RenderableType:
    """Return what the terminal shows of an N-1 study: the ranked outages, the classes and their counts."""
    lines = [f"{len(study.outages):,} outages, the least stable first. An index of 0 is a voltage collapse."]
    lines += [
        f"Not ranked: without branch {row['branch']} all is cut off, {row['lost_load_kw']:,.1f} kW."
        for row in study.blackouts
    ]
    if study.boundaries:
        lines.append(
            "Emergency up to {:.4f}, intermediate up to {:.4f}, and secure above.".format(*study.boundaries)
        )
    else:
        lines.append("There are too few different indices for three classes; --boundaries sets them.")
    if study.with_dg:
        lines += [f"Before DG: {_overview_text(vars(study))}", f"With DG:   {_overview_text(study.with_dg)}"]
    else:
        lines.append(f"VSI: {_overview_text(vars(study))}")
    lines += assumptions_lines(study)
    return Group(
        plain_text(f"N-1 study: {study.case}", "bold"), "", column_table(columns), "", *map(plain_text, lines)
    )


def _overview_text(overview: Mapping[str, Any]) -> str:
    worst = "" if overview["worst_vsi"] is None else f", worst {overview['worst_vsi']:.4f}"
    counts = ", ".join(f"{count:,} {name}" for name, count in (overview["counts"] or {}).items())
    return f"intact {overview['intact_vsi']:.4f}{worst}; {counts}".removesuffix("; ")


def outage_figure(study: OutageData) -> Figure:
    """Plot each outage's stability index over the bands of the classes, and its lost load below."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 6.5), layout="constrained")
    figure.suptitle(f"{study.case}: line outages, the least stable first", parse_math=False)
    indices, loads = figure.subplots(2, height_ratios=(2, 1), sharex=True)
    style = {"markersize": 5 if len(study.outages) <= 150 else 1.5, "linestyle": "none"}
    label = "Before DG" if study.with_dg else "After the outage"
    indices.plot([row["vsi"] for row in study.outages], marker="o", color="0.2", label=label, **style)
    if study.with_dg:
        indices.plot([row["with_dg"]["vsi"] for row in study.outages], marker="^", label="With DG", **style)
    if study.boundaries:
        low, high = indices.get_ylim()
        ends = [
            min(low, study.boundaries[0] - 0.01),
            *study.boundaries,
            max(high, study.boundaries[1] + 0.01),
        ]
        for (name, colour), start, end in zip(_COLOURS.items(), ends, ends[1:], strict=False):
            indices.axhspan(start, end, color=colour, alpha=0.15, linewidth=0, label=name.capitalize())
        indices.set_ylim(ends[0], ends[-1])
    indices.set(ylabel="Smallest stability index")
    indices.legend(loc="lower right", bbox_to_anchor=(1, 0.99), ncols=5, frameon=False)
    lost_kw = [row["lost_load_kw"] for row in study.outages]
    loads.vlines(
        range(len(lost_kw)), 0, lost_kw, color="0.5", linewidth=min(12, 400 / (len(lost_kw) + 1)) + 0.2
    )
    name_ticks(loads, [row["branch"] for row in study.outages])
    loads.set(xlabel="Branch", ylabel="Load lost (kW)")
    loads.set_ylim(bottom=min([0, *lost_kw]))
    return figure
