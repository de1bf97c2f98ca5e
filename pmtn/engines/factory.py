"""The one place where an engine is made."""

from pmtn.engines.chain import ChainEngine
from pmtn.engines.counting import (
    CountingChainEngine,
    CountingLeadEngine,
    CountingRecorder,
    CountingSparseEngine,
    CountingVectorEngine,
)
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


_COUNTING: dict[StateForm, type[Engine]] = {
    StateForm.VECTOR: CountingVectorEngine,
    StateForm.SPARSE: CountingSparseEngine,
    StateForm.LEADS: CountingLeadEngine,
    StateForm.CHAIN: CountingChainEngine,
}


def engine_class(strategy: Strategy) -> type[Engine]:
    return _PARTS[strategy.form][0]


def new_engine(
    problem: Problem, strategy: Strategy, limits: Limits | None = None, resolves_modes: bool = True
) -> Engine:
    kind = engine_class(strategy) if problem.plan.counting is None else _COUNTING[strategy.form]
    return kind(problem, strategy, strategy.layout(problem.model), limits or Limits(), resolves_modes)


def new_recorder(engine: Engine, work: Pass) -> Recorder:
    kind = _PARTS[engine.strategy.form][1] if engine.problem.plan.counting is None else CountingRecorder
    return kind(engine, work)
