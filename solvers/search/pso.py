"""Particle swarm with a global best and the constriction factor of Clerc and Kennedy (2002)."""

from __future__ import annotations

from sosopt.solvers.numerics.jit import compiled_callback
from sosopt.solvers.search.population import AGE, BEST, Population, keep_in_box, random_gene, uniform

TRIALS_PER_MEMBER = 1
_INERTIA = 0.7298
_ATTRACTION = 1.49618


@compiled_callback
def propose(state: Population) -> int:
    """Move the next particle, write its position as the trial, and return its index."""
    size = state.objectives.size
    particle = state.counters[AGE] % size
    position, velocity = state.memory[particle], state.memory[size + particle]
    best = state.counters[BEST]
    for gene in range(state.trial.size):
        if state.counters[AGE] < size:
            position[gene] = random_gene(state, gene)
            velocity[gene] = 0.5 * (random_gene(state, gene) - position[gene])
        else:
            own_pull = uniform(state.stream) * (state.members[particle, gene] - position[gene])
            swarm_pull = uniform(state.stream) * (state.members[best, gene] - position[gene])
            velocity[gene] = _INERTIA * velocity[gene] + _ATTRACTION * (own_pull + swarm_pull)
            position[gene] += velocity[gene]
            if not state.lower[gene] <= position[gene] <= state.upper[gene]:
                # A particle that only stopped at the wall would stick to it.
                position[gene] = min(max(position[gene], state.lower[gene]), state.upper[gene])
                velocity[gene] *= -0.5
        state.trial[gene] = position[gene]
    keep_in_box(state)
    return particle
