"""Every reference case with default arguments, and the qubit cases by TEBD() and TDVP() too.

python examples/benchmarks/reference_cases.py
"""

import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))

from cases import CASES  # noqa: E402

import pmtn  # noqa: E402

print("| case | default | TEBD() | TDVP() |\n|---|---|---|---|")
for name, case in CASES.items():
    cells = []
    for method in [None, pmtn.TEBD(), pmtn.TDVP()][: 3 if len(case.rho0) == 2 else 1]:
        start = time.process_time()
        result = case.evolve(method=method)
        seconds, current = time.process_time() - start, case.current_error(result)
        cells.append(f"{case.state_error(result.states):.0e}, {f'{current:.0e}' if current else '-'}, {seconds:.2g} s")
    print(f"| {name} | {' | '.join(cells + [''] * (3 - len(cells)))} |", flush=True)
