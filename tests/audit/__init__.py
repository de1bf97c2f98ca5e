"""An audit of pmtn on exactly solvable models, whose ratios of scales are drawn over decades.

The exact answers share no code with pmtn. They are worked out with the bath's frequency or the band's half width as
the unit, and pmtn gets the problem in a random unit of energy. `examples/benchmarks/audit.py` runs the audit.
"""

from audit import (
    dephasing,
    entangled,
    fluctuations,
    free_chain,
    gibbs,
    golden_rule,
    level,
    one_excitation,
    optical,
    oscillator,
    time_scales,
    vibrations,
)
from audit.problems import Draw

FAMILIES = {
    "dephasing_evolve": dephasing.evolution,
    "dephasing_line_shape": dephasing.line_shape,
    "dephasing_commuting": dephasing.commuting,
    "gibbs_steady": gibbs.steady,
    "gibbs_equilibrium": gibbs.equilibrium,
    "gibbs_two_baths": gibbs.two_baths,
    "golden_rule": golden_rule.relaxation,
    "level_transient": level.transient,
    "level_occupation_steady": level.steady_occupation,
    "level_occupation_equilibrium": level.equilibrium_occupation,
    "level_current": level.current,
    "one_excitation": one_excitation.decay,
    "oscillator": oscillator.damping,
    "free_chain_lindblad": free_chain.loss_and_gain,
    "free_chain_excitation": free_chain.excitation,
    "free_chain_orbitals": free_chain.orbitals,
    "negativity_real_bath": entangled.with_the_real_bath,
    "negativity_empty_modes": entangled.with_empty_modes,
    "circular_drive": time_scales.circular_drive,
    "optical_dimer": time_scales.optical_dimer,
    "optical_coherence": time_scales.optical_coherence,
    "vibrations": vibrations.equal_modes,
    "vibrations_gibbs": vibrations.gibbs,
    "heat_commuting": fluctuations.commuting_cumulants,
    "heat_function": fluctuations.commuting_function,
    "heat_two_point": fluctuations.two_point,
    "charge_noise": fluctuations.level_noise,
    "spin_echo": dephasing.echo,
    "third_order": optical.third_order_response,
    "absorption": optical.absorption,
    "two_dimensional": optical.two_dimensional,
}


def problem(family, seed):
    """Raises `UnsureReference` if the exact answer fails its own check."""
    return FAMILIES[family](Draw(family, seed))
