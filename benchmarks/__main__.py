"""``./run benchmarks [name ...]`` reruns the benchmarks, and rewrites the manual's tables."""

import importlib
import sys
import warnings

import pd_models as pdm

# These need an idle machine.
TIMED = ["speed", "dimension", "gradient", "memory", "startup", "throughput", "paper_sampler"]
TIMED += ["reading", "hamiltonian", "funnels", "boosting", "additive", "lifetime", "routes"]
TIMED += ["many_rows", "scoring", "wide"]
NAMES = [
    *TIMED,
    "calibration",
    "convergence",
    "scorecards",
    "pairs",
    "borrowers",
    "borrowing",
    "arrears",
    "woe_defaults",
    "forecasts",
    "out_of_time",
    "migration",
    "shadow_ratings",
    "borrowed_pd",
]

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"Unknown benchmark {sorted(unknown)}. Choose from: {' '.join(NAMES)}")
warnings.simplefilter("ignore", pdm.ConvergenceWarning)  # the tables report convergence
for name in sys.argv[1:] or NAMES:
    importlib.import_module(f"benchmarks.{name}").main()
