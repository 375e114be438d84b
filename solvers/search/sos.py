"""Symbiotic Organisms Search, by equations 12 to 14 and step 5 of Guvenc et al. (2018)."""

from __future__ import annotations

from sosopt.solvers.numerics.jit import compiled_callback, helper
from sosopt.solvers.search.population import AGE, BEST, PARTNER, Population, keep_in_box, random_gene, uniform

TRIALS_PER_MEMBER = 4  # two of mutualism, one of commensalism, one parasite


@helper
def _other_than(state: Population, organism: int) -> int:
    """Draw a random organism other than the given one."""
    other = int(uniform(state.stream) * (state.objectives.size - 1))
    return other + 1 if other >= organism else other


@helper
def _mutualism(state: Population, organism: int, partner: int) -> None:
    """Move two organisms towards the best, away from their mean. The partner's trial waits in memory."""
    members, best = state.members, state.counters[BEST]
    own_benefit = 1.0 if uniform(state.stream) < 0.5 else 2.0
    partner_benefit = 1.0 if uniform(state.stream) < 0.5 else 2.0
    for gene in range(state.trial.size):
        own, partners, bests = members[organism, gene], members[partner, gene], members[best, gene]
        mutual = 0.5 * (own + partners)
        state.trial[gene] = own + uniform(state.stream) * (bests - mutual * own_benefit)
        state.memory[0, gene] = partners + uniform(state.stream) * (bests - mutual * partner_benefit)


@helper
def _commensalism(state: Population, organism: int, host: int) -> None:
    """Move an organism by a random share, from -1 to 1, of the way from a host to the best."""
    members, best = state.members, state.counters[BEST]
    for gene in range(state.trial.size):
        pull = members[best, gene] - members[host, gene]
        state.trial[gene] = members[organism, gene] + (2.0 * uniform(state.stream) - 1.0) * pull


@helper
def _parasitism(state: Population, organism: int) -> None:
    """Copy an organism, with a random share of its genes, one at least, drawn afresh."""
    genes = state.trial.size
    share = uniform(state.stream)
    certain = int(uniform(state.stream) * genes)
    for gene in range(genes):
        fresh = random_gene(state, gene)
        redrawn = uniform(state.stream) < share
        state.trial[gene] = fresh if redrawn | (gene == certain) else state.members[organism, gene]


@compiled_callback
def propose(state: Population) -> int:
    """Write the next trial of the three phases, and return the member that it challenges."""
    size = state.objectives.size
    age = state.counters[AGE]
    organism = (age - size) // TRIALS_PER_MEMBER % size
    phase = (age - size) % TRIALS_PER_MEMBER
    challenged = organism
    if age < size:
        challenged = age
        for gene in range(state.trial.size):
            state.trial[gene] = random_gene(state, gene)
    elif phase == 0:
        state.counters[PARTNER] = _other_than(state, organism)
        _mutualism(state, organism, state.counters[PARTNER])
    elif phase == 1:
        challenged = state.counters[PARTNER]
        for gene in range(state.trial.size):
            state.trial[gene] = state.memory[0, gene]
    elif phase == 2:
        _commensalism(state, organism, _other_than(state, organism))
    else:
        challenged = _other_than(state, organism)
        _parasitism(state, organism)
    keep_in_box(state)
    return challenged
