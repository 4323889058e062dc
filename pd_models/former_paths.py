"""Where releases kept the classes that have moved, so that their pickles and imports still work.

A pickle names each class by its module. For a former module, this finder gives a stand-in that
looks names up in the modules that hold them today.
"""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each former module, and those that hold its contents now.
MOVED: dict[str, list[str]] = {
    "inference": [],
    "inference.batch": ["studies.batch"],
    "inference.curve_comparison": ["studies.curve_comparison"],
    "inference.result": ["results.fit"],
    "inference.rolling": ["studies.rolling"],
    "inference.sampler_comparison": ["studies.sampler_comparison"],
    "features.terms": ["features.cells"],
    "likelihoods": [],
    "likelihoods.curve_forms": ["terms.curve_forms"],
    "likelihoods.hint": ["kernels.normal_approximation"],
    "likelihoods.logit": ["kernels.logit"],
    "likelihoods.moves": ["kernels.dirichlet_moves", "kernels.tilting"],
    "likelihoods.probit": ["kernels.probit"],
    "likelihoods.skyline": ["kernels.skyline"],
    "likelihoods.sparse_logit": ["kernels.sparse_logit"],
    "likelihoods.spell_logit": ["kernels.spell_logit"],
    "likelihoods.vasicek": ["kernels.vasicek"],
    "models.grades": [],
    "models.grades.binomial": ["models.binomial"],
    "models.grades.macro": ["terms.macro"],
    "models.grades.migration": ["models.migration"],
    "models.grades.pd_curve": ["models.pd_curve"],
    "models.grades.rating_vasicek": ["models.rating_vasicek"],
    "models.grades.vasicek": ["models.vasicek"],
    "models.grades.vasicek_ar1": ["models.vasicek_ar1"],
    "models.obligor": ["core.schema"],
    "models.obligor.additive": ["terms.additive"],
    "models.obligor.additive_logit": ["models.additive_logit"],
    "models.obligor.design": ["core.schema"],
    "models.obligor.hazard": ["terms.hazard", "terms.period_effect"],
    "models.obligor.hierarchical_logit": ["models.hierarchical_logit"],
    "models.obligor.lifetime_logit": ["models.lifetime_logit"],
    "models.obligor.limited_logit": ["models.limited_logit"],
    "models.obligor.logit": ["models.logit"],
    "models.obligor.sample": ["terms.observed"],
    "models.obligor.year_effect": ["terms.period_effect"],
    "models.spec": ["core.spec"],
    "models.views": ["core.views"],
    "models.year_effect": ["terms.period_effect"],
    "plots.panels": ["plots.lifetimes"],
    "risk.basel": ["risk.regulatory.basel"],
    "risk.calibration": ["risk.rating.calibration"],
    "risk.conservatism": ["risk.regulatory.conservatism"],
    "risk.grading": ["risk.rating.grading"],
    "risk.loss": ["risk.regulatory.loss"],
    "risk.monitoring": ["risk.rating.monitoring"],
    "risk.prudent": ["risk.regulatory.prudent"],
    "risk.scenarios": ["risk.stress"],
    "risk.staging": ["risk.provisions.staging"],
    "studies.panels": ["studies.lifetime_validation"],
}
RENAMED = {
    "Calendar": "PeriodEffect",
    "YearEffect": "PeriodEffect",
    "Design": "ObligorSchema",
    "Hint": "NormalApproximation",
}
_PREFIX = "pd_models."


class _FormerModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        homes = [] if name.startswith("__") else MOVED[self.__name__.removeprefix(_PREFIX)]
        current = RENAMED.get(name, name)
        for home in homes:
            module = importlib.import_module(_PREFIX + home)
            if hasattr(module, current):
                return getattr(module, current)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if fullname.startswith(_PREFIX) and fullname.removeprefix(_PREFIX) in MOVED:
            return ModuleSpec(fullname, self, is_package=True)
        return None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _FormerModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        """A stand-in has no code."""


def as_attribute(package: str, name: str) -> ModuleType:
    """For a package's ``__getattr__``, so that a former module is found without an import."""
    if f"{package}.{name}".removeprefix(_PREFIX) not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return importlib.import_module(f"{package}.{name}")


def install() -> None:
    # First, or a folder that an upgrade has left with only its bytecode would pass for a package.
    sys.meta_path.insert(0, _Finder())
