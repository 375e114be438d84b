"""The discrete and nonconvex decisions as integer genes: valve segments, then steps, then sites."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sosopt.models.opf.case import OpfCase
from sosopt.models.opf.model.equations import equations_at
from sosopt.models.opf.state import Ranges, State, whole_ranges
from sosopt.solvers.numerics.arrays import Floats, Integers

OPEN = -1  # a gene that is left undecided: no ripple, a continuous setting, or no device


class Segments(NamedTuple):
    """A generator's range, cut at its valve points and at the crests between them."""

    generator: int
    edges: Floats
    signs: Floats  # of the sine on each segment


class Decisions:
    """The genes of a case: one for each unit with valve points, stepped control and new device."""

    def __init__(self, case: OpfCase) -> None:
        self._case, self._network, controls = case, case.network, case.network.controls
        rippled = np.flatnonzero(case.network.curves.valve_amp * case.uses("ripple")).tolist()
        self.segments = [self._segments_of(generator) for generator in rippled]
        self.stepped = np.flatnonzero(controls.step)
        # For each new device: its kind, and the controls that are its candidates.
        self.site_kinds = np.repeat(list(case.new_devices), list(case.new_devices.values())).astype(np.int64)
        self.candidates = [
            np.flatnonzero(controls.is_candidate & (controls.kind == kind)) for kind in self.site_kinds
        ]
        steps = np.rint((controls.high - controls.low)[self.stepped] / controls.step[self.stepped])
        segments, sites = [own.signs.size for own in self.segments], [own.size for own in self.candidates]
        self.counts = np.array([*segments, *(steps + 1), *sites], np.int64)
        """How many values each gene has."""
        ends = np.cumsum([len(self.segments), self.stepped.size])
        self.valve_genes, self.step_genes, self.site_genes = np.split(np.arange(self.counts.size), ends)

    def _segments_of(self, generator: int) -> Segments:
        """Cut a generator's range at each quarter period of its valve-point sine."""
        curves, generators = self._network.curves, self._network.generators
        low, high = generators.pmin[generator], generators.pmax[generator]
        origin, width = curves.valve_origin[generator], math.pi / 2 / curves.valve_freq[generator]
        first = math.floor((low - origin) / width + 1e-9)
        numbers = np.arange(first, max(math.ceil((high - origin) / width - 1e-9), first + 1))
        return Segments(generator, np.r_[low, origin + width * numbers[1:], high], (-1.0) ** (numbers // 2))

    def repaired(self, genes: Floats | Integers) -> Integers:
        """Return the genes with no two devices of a kind on one site, and with those sites in order.

        A device whose site is taken moves on to the next. The order gives each set of sites one pattern.
        """
        whole = genes.astype(np.int64)
        for kind in set(self.site_kinds.tolist()):
            own, taken = self.site_genes[self.site_kinds == kind], []
            for site in whole[own].tolist():
                while site != OPEN and site in taken:
                    site = (site + 1) % self.counts[own[0]]
                taken.append(site)
            whole[own] = sorted(taken)
        return whole

    def fixed(self, genes: Integers) -> tuple[Ranges, Floats, Floats]:
        """Return what the genes fix: the ranges, the valve-point sines' signs, and the controls present."""
        ranges, controls = whole_ranges(self._network), self._network.controls
        signs, is_present = np.zeros(ranges.pmin.size), (~controls.is_candidate).astype(float)
        for (generator, edges, own_signs), segment in zip(
            self.segments, genes[self.valve_genes], strict=True
        ):
            if segment != OPEN:
                ranges.pmin[generator], ranges.pmax[generator] = edges[segment : segment + 2]
                signs[generator] = own_signs[segment]
        positions = genes[self.step_genes]
        decided, positions = self.stepped[positions != OPEN], positions[positions != OPEN]
        settings = controls.low[decided] + controls.step[decided] * positions
        ranges.low[decided] = ranges.high[decided] = settings
        for own, site in zip(self.candidates, genes[self.site_genes], strict=True):
            is_present[own[site]] += site != OPEN
        return ranges._replace(low=ranges.low * is_present, high=ranges.high * is_present), signs, is_present

    def nearest_genes(self, state: State) -> Integers:
        """Return the genes of a state: its outputs' segments, the nearest steps, and its devices' sites."""
        segments = [
            np.searchsorted(edges[1:-1], state.pg[generator]) for generator, edges, _ in self.segments
        ]
        sites = []
        for gene, own in enumerate(self.candidates):
            present = np.flatnonzero(state.is_present[own])
            rank = int(np.sum(self.site_kinds[:gene] == self.site_kinds[gene]))
            sites.append(present[rank] if rank < present.size else OPEN)
        return np.array(
            [*segments, *np.rint(self._network.controls.step_positions(state.setting)), *sites], np.int64
        )

    def most_used_sites(self, state: State) -> list[int]:
        """Return a site for each new device, from a state that has a device on every candidate.

        The sites are ranked by the size of the setting times the flow on the branch.
        """
        places, kinds = self._network.controls.place, self.site_kinds
        flows: Floats = np.abs(equations_at(self._case, state).flows.p_from)
        ranked = [np.argsort(-np.abs(state.setting[own]) * flows[places[own]]) for own in self.candidates]
        return [order[np.sum(kinds[:gene] == kinds[gene])] for gene, order in enumerate(ranked)]
