"""The one place where an engine is made."""

from pmtn.engines.chain import ChainEngine
from pmtn.engines.dephasing import DephasingEngine
from pmtn.engines.engine import Engine
from pmtn.engines.kets import KetChainEngine, KetRecorder, KetVectorEngine
from pmtn.engines.lattice import LatticeEngine
from pmtn.engines.lattice_recorder import LatticeRecorder
from pmtn.engines.leads import LeadEngine
from pmtn.engines.passes import Pass
from pmtn.engines.recorder import Recorder
from pmtn.engines.sparse import SparseEngine
from pmtn.engines.vector import VectorEngine
from pmtn.strategy.strategy import Limits, StateForm, Strategy
from pmtn.survey.problem import Problem

_PARTS: dict[StateForm, tuple[type[Engine], type[Recorder]]] = {
    StateForm.VECTOR: (VectorEngine, Recorder),
    StateForm.SPARSE: (SparseEngine, Recorder),
    StateForm.LEADS: (LeadEngine, Recorder),
    StateForm.CLOSED_FORM: (DephasingEngine, Recorder),
    StateForm.CHAIN: (ChainEngine, Recorder),
    StateForm.KET: (KetVectorEngine, KetRecorder),
    StateForm.KET_CHAIN: (KetChainEngine, KetRecorder),
    StateForm.LATTICE: (LatticeEngine, LatticeRecorder),
}


def engine_class(strategy: Strategy) -> type[Engine]:
    return _PARTS[strategy.form][0]


def new_engine(
    problem: Problem, strategy: Strategy, limits: Limits | None = None, resolves_modes: bool = True
) -> Engine:
    return engine_class(strategy)(problem, strategy, strategy.layout(problem.model), limits or Limits(), resolves_modes)


def new_recorder(engine: Engine, work: Pass) -> Recorder:
    return _PARTS[engine.strategy.form][1](engine, work)
