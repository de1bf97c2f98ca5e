"""The file format: every record that a file can hold, with the names under which its fields are stored.

Those names are the format. To rename an attribute, keep its stored name as `stored="attribute"`. A change to
the stored names needs a new `FORMAT_VERSION` and a migration.
"""

from operator import attrgetter

import numpy as np

from pmtn.accuracy.run import Estimate, Run
from pmtn.baths.components import Component, CorrelationMatrix, Squeezed
from pmtn.baths.expansions.exponents import Exponents
from pmtn.baths.leads.environments import Hybridization, Lorentzian
from pmtn.baths.leads.exponents import LeadExponents
from pmtn.baths.modes.ceilings import Ceilings
from pmtn.baths.modes.dissipatons import Dissipatons
from pmtn.baths.modes.pseudomodes import Pseudomode, Pseudomodes
from pmtn.baths.physical.correlation_functions import CorrelationFunction, TabulatedCorrelation
from pmtn.baths.physical.environment import Sum
from pmtn.baths.physical.lines import DiscreteModes
from pmtn.baths.physical.rational import DrudeLorentz, ShiftedDrudeLorentz, Underdamped
from pmtn.baths.physical.spectral_densities import Ohmic, PowerSpectrum, SpectralDensity
from pmtn.baths.physical.tables import Band, Spline
from pmtn.baths.physical.thermal import RotatingPart
from pmtn.baths.reduction.balancing import Projection
from pmtn.baths.reduction.paths import Scope
from pmtn.baths.reduction.prepared import ReducedEnvironment
from pmtn.baths.reduction.reduction import Reduction
from pmtn.engines.passes import Cursor, Indicators, Observation, Pass
from pmtn.jumps.batches import Tally
from pmtn.jumps.ensemble import Ensemble
from pmtn.methods.choices import TDVP, TEBD, Exact
from pmtn.model.bath import CoupledEnvironment, Lead
from pmtn.model.drive import Drive
from pmtn.model.dynamics import Dynamics, Snapshot
from pmtn.model.fingerprint import Fingerprint, UnsavedEnvironment, UnsavedLead
from pmtn.model.lattice.dynamics import LatticeDynamics, LatticeSnapshot
from pmtn.model.lattice.operators import LatticeOperator, Product
from pmtn.model.lattice.states import LatticeDensity
from pmtn.model.system import MasterEquation, OpenSystem
from pmtn.network.dark_side import DarkSide
from pmtn.network.joint import Chain, Dense
from pmtn.observables.embedded import Comparison, EmbeddedState, Provenance
from pmtn.observables.lattice.embedded import EmbeddedLattice
from pmtn.observables.purified import EmbeddedKets
from pmtn.observables.quantities import Quantity
from pmtn.observables.state import State, embedded
from pmtn.sites.coherent_span import CoherentSpan
from pmtn.sites.embedding import Embedding
from pmtn.sites.fock import Fock
from pmtn.sites.ket_selection import FockSelection, SelectedKets
from pmtn.sites.kets import KetMode
from pmtn.sites.ladders.basis import Basis
from pmtn.sites.ladders.blocks import Block
from pmtn.sites.ladders.displaced import Displaced
from pmtn.sites.ladders.site import Ladders
from pmtn.sites.ladders.sparse_hierarchy import Pattern, SparseHierarchy
from pmtn.sites.lattice import SystemSite
from pmtn.sites.purified import Purified
from pmtn.sites.reduced import Reduced
from pmtn.sites.selected_fock import SelectedFock
from pmtn.sites.shared import SharedModes
from pmtn.storage import adapters
from pmtn.storage.records import Record, Via, same
from pmtn.strategy.settings import Settings
from pmtn.strategy.strategy import Constraints, StateForm, Strategy
from pmtn.support.inputs import is_qobj
from pmtn.survey.frames import Frame
from pmtn.survey.plan import Branch, Plan
from pmtn.survey.problem import Problem
from pmtn.survey.scales import Scales

FORMAT_VERSION = 6

_EMBEDDED = same("time joint embedding now change bath_count hermitian provenance")
_EXPANSION = same("terminator error beta missing_reorganization")

_ENVIRONMENTS = [
    Record("DrudeLorentz", DrudeLorentz, same("lam gamma beta")),
    Record("ShiftedDrudeLorentz", ShiftedDrudeLorentz, same("lam gamma shift beta")),
    Record("Underdamped", Underdamped, same("lam gamma omega0 beta")),
    Record("Ohmic", Ohmic, same("alpha omega_c s beta")),
    Record("DiscreteModes", DiscreteModes, same("omega huang_rhys gamma beta")),
    Record("Sum", Sum, same("parts")),
    Record("RotatingPart", RotatingPart, same("source sign")),
    Record("PowerSpectrum", PowerSpectrum, same("emission absorption beta")),
    Record("Spline", Spline, same("omega values interpolation")),
    Record("Table", SpectralDensity, same("beta", spline="j"), holds=adapters.is_tabulated_density),
    Record("TabulatedCorrelation", TabulatedCorrelation, same("times values")),
    Record("CorrelationTable", CorrelationFunction, same("beta", spline="c"), holds=adapters.is_tabulated_correlation),
    Record(
        "UnsavedEnvironment",
        UnsavedEnvironment,
        same("signature profile at_zero beta noise", singular="singular_at_zero"),
        holds=adapters.is_function_environment,
        reduced=adapters.without_function,
    ),
    Record("Exponents", Exponents, same("amplitudes rates") | _EXPANSION),
    Record("Scope", Scope, same("eigenvalues frequency horizon")),
    Record("Projection", Projection, same("free mean difference lowering levels felt")),
    Record("Reduction", Reduction, same("amplitudes rates terminator beta terms projection scope precision fit_error")),
    Record("ReducedEnvironment", ReducedEnvironment, same("source reductions tol")),
    Record(
        "Dissipatons", Dissipatons, same("amplitudes rates depth", cutoff=Via("cutoff", adapters.cutoffs)) | _EXPANSION
    ),
    Record("Pseudomode", Pseudomode, same("omega gamma n lam2 cutoff occupation squeezing displacement")),
    Record("Ceilings", Ceilings, same("hopping forms beyond effect fitted", modes=Via("modes", list)) | _EXPANSION),
    Record(
        "Pseudomodes",
        Pseudomodes,
        same("hopping unregularized", modes=Via("modes", list)) | _EXPANSION,
        assigned=("unregularized",),
    ),
    Record("CorrelationMatrix", CorrelationMatrix, same("terms beta")),
    Record("Squeezed", Squeezed, same("environment r phase")),
    Record("Component", Component, same("environment vector weight noise_gain anomalous bath first_channel")),
]

_LEADS = [
    Record("Lorentzian", Lorentzian, same("gamma width mu beta", center=Via("center", attrgetter("given_center")))),
    Record("Band", Band, same("omega values interpolation")),
    Record("LeadTable", Hybridization, same("mu support beta points", band="f"), holds=adapters.is_tabulated_lead),
    Record(
        "UnsavedLead",
        UnsavedLead,
        same("signature profile mu beta"),
        holds=lambda value: isinstance(value, Hybridization | UnsavedLead),
        reduced=adapters.lead_without_function,
    ),
    Record("LeadExponents", LeadExponents, same("plus minus mu beta error")),
    Record("Lead", Lead, same("d environment")),
]

_MODELS = [
    Record("Drive", Drive, same("breakpoints period"), build=adapters.drive_without_function),
    Record("Bath", CoupledEnvironment, same("coupling environment")),
    Record("MasterEquation", MasterEquation, same("hamiltonian lindblad dims"), assigned=("dims",)),
    Record("Model", OpenSystem, same("hamiltonian baths lindblad dims"), assigned=("dims",)),
    Record("Product", Product, same("sites matrices")),
    Record("LatticeOperator", LatticeOperator, same("dims coefficients products")),
    Record("LatticeDensity", LatticeDensity, same("tensors")),
    Record("LatticeDynamics", LatticeDynamics, same("", model=Via("source", adapters.frozen_system))),
    Record("LatticeSnapshot", LatticeSnapshot, same("hamiltonian channels lindblad whole couplings jumps")),
    Record("Dynamics", Dynamics, same("", model=Via("source", adapters.frozen_system))),
    Record("Snapshot", Snapshot, same("hamiltonian channels lindblad")),
    Record("Fingerprint", Fingerprint, same("span signatures")),
]

_SITES = [
    Record(
        "Block",
        Block,
        same("component channels modes decay lower shares left right mean covariance pairs")
        | same("max_level occupations scale by_ladder fermionic"),
    ),
    Record("Basis", Basis, same("blocks", levels="kept_levels")),
    Record("SystemSite", SystemSite, same("levels")),
    Record("Reduced", Reduced, same("modes component channel", weighted="is_weighted")),
    Record(
        "SelectedFock",
        SelectedFock,
        same("component modes pseudomodes couplings hopping occupations", channels="coupled_to"),
    ),
    Record("CoherentSpan", CoherentSpan, same("decay couplings phase points")),
    Record("SharedModes", SharedModes, same("component channel modes ket bra")),
    Record("KetMode", KetMode, same("component mode omega coupling cutoff ceiling", channels="coupled_to")),
    Record("Ladders", Ladders, same("basis level_weight", open="is_open")),
    Record(
        "Fock",
        Fock,
        same("component modes pseudomodes cutoffs couplings hopping shifted ceilings neighbours")
        | same("", channels="coupled_to", open="is_open"),
    ),
]

_STATES = [
    Record("Chain", Chain, same("sites tensors")),
    Record("Dense", Dense, same("sites tensor")),
    Record("Pattern", Pattern, same("occupations states columns system_size")),
    Record("Scattered", SparseHierarchy, same("sites pattern values")),
    Record("Displaced", Displaced, same("sites eigenstates elements weights displacements")),
    Record("FockSelection", FockSelection, same("modes occupations")),
    Record("SelectedKets", SelectedKets, same("selection tensor")),
    Record("Purified", Purified, same("sites kets weights")),
    Record("Embedding", Embedding, same("components modes terminators parity", sparse="is_sparse")),
    Record("Comparison", Comparison, same("state share same_modes")),
    Record(
        "Provenance",
        Provenance,
        same("tol error_estimate age frequency dims comparisons ancestor polarization most_fermions probability"),
    ),
    Record("EmbeddedLattice", EmbeddedLattice, _EMBEDDED),
    Record("EmbeddedKets", EmbeddedKets, _EMBEDDED),
    Record("EmbeddedState", EmbeddedState, _EMBEDDED),
    Record("State", State, same("", state=Via("state", embedded))),
]

_RUNS = [
    Record("TEBD", TEBD, same("dt svd_tol max_bond")),
    Record("TDVP", TDVP, same("dt svd_tol max_bond")),
    Record("Exact", Exact, {}),
    Record("Frame", Frame, same("operator frequencies")),
    Record("DarkSide", DarkSide, same("states is_bra")),
    Record("Scales", Scales, same("horizon frequency norms")),
    Record(
        "Settings",
        Settings,
        same("method modes precision expansion_error level_tol step_tol step_phase scales asked pseudomodes baths")
        | same("parity is_closed_form is_ket dark_side", scatters="is_sparse"),
    ),
    Record("Branch", Branch, same("times start action keep")),
    Record("Plan", Plan, same("kind branches initial settles period readout selection sectors")),
    Record(
        "Indicators",
        Indicators,
        same("steps shortest_step longest_step step_error discarded capped fixed_leak open_leak"),
    ),
    Record("Cursor", Cursor, same("time joint proposal indicators integrals window leap_after")),
    Record("Quantity", Quantity, same("name value allowed of_modes")),
    Record("Observation", Observation, same("row values quantities warnings")),
    Record(
        "Pass",
        Pass,
        same("strategy trial branch filled cursor trunk settling_error records state compared warnings")
        | same("", observed=Via("observed", adapters.observed, adapters.observed_lists)),
    ),
    Record(
        "Problem",
        Problem,
        same("model plan tol method fingerprint hermitian pairs polarization")
        | same("", observers=Via("observers", adapters.observer_names, adapters.observers)),
    ),
    Record(
        "Constraints",
        Constraints,
        same("repeat needs_pseudomodes measures_entanglement may_run_as_dissipatons reduces largest_leak blow_ups")
        | same("prefers_closed_form prefers_sparse may_hold_kets"),
    ),
    Record(
        "Strategy",
        Strategy,
        same("settings excitations reasons frame", form=Via("form", attrgetter("form.value"), StateForm)),
    ),
    Record("Estimate", Estimate, same("states records observers")),
    Record(
        "Run",
        Run,
        same("problem constraints current previous smaller_bonds same_modes differences misses estimate cost_of_tol")
        | same("warnings finished seconds"),
    ),
    Record("Tally", Tally, same("count mean squares jumps largest_growth")),
    Record(
        "Ensemble", Ensemble, same("model fingerprint rho0 times seed unraveling svd_tol hermitian tally fock_states")
    ),
]

_VALUES = [
    Record("Qobj", object, same("dims", matrix=Via("matrix", adapters.matrix)), holds=is_qobj, build=adapters.qobj),
    Record("MaskedArray", np.ma.MaskedArray, same("data fill_value", mask=Via("mask", np.ma.getmaskarray))),
]

RECORDS = [*_ENVIRONMENTS, *_LEADS, *_MODELS, *_SITES, *_STATES, *_RUNS, *_VALUES]
