"""A slice of the audit. `examples/benchmarks/audit.py --only family:seed` repeats any of its runs."""

import pytest

from audit import problem
from audit.judge import judge

SEEDS = {
    "dephasing_evolve": [0, 2],
    "dephasing_line_shape": [0, 1],
    "dephasing_commuting": [0, 1],
    "circular_drive": [0, 1],
    "optical_dimer": [0, 1],
    "optical_coherence": [0, 1, 2],
    "vibrations": [0, 1, 2],
    "vibrations_gibbs": [0, 1],
    "gibbs_steady": [1, 2],
    "gibbs_equilibrium": [1, 4],
    "gibbs_two_baths": [1, 2],
    "golden_rule": [0, 1],
    "level_transient": [1, 2, 2010],
    "level_occupation_steady": [1, 2],
    "level_occupation_equilibrium": [0, 1, 12012],
    "level_current": [0, 2, 1017, 6015, 6029],
    "one_excitation": [0, 1],
    "oscillator": [0, 1],
    "free_chain_lindblad": [0, 1, 2012],
    "free_chain_excitation": [0, 7027],
    "free_chain_orbitals": [0, 1, 1011, 6007],
    "negativity_real_bath": [0, 1],
    "negativity_empty_modes": [0, 1, 2],
    "heat_commuting": [0, 1, 2],
    "heat_function": [0, 1, 2],
    "heat_two_point": [0, 1, 2],
    "charge_noise": [0, 2, 12007],
    "spin_echo": [0, 1],
    "third_order": [0, 1, 2],
    "absorption": [0, 1, 2],
    "two_dimensional": [0, 1],
}


@pytest.mark.slow
@pytest.mark.parametrize(("family", "seed"), [(family, seed) for family, seeds in SEEDS.items() for seed in seeds])
def test_it_is_right(family, seed):
    drawn = problem(family, seed)
    outcome = judge(drawn)
    assert outcome.verdict == "right", f"{outcome} for {drawn.description}"
