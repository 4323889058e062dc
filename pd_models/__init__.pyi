from . import classical as classical
from . import plots as plots
from . import validation as validation
from .data import datasets as datasets
from .data.errors import ConvergenceWarning as ConvergenceWarning
from .data.errors import DataWarning as DataWarning
from .data.errors import InputError as InputError
from .inference.result import Fit as Fit
from .inference.sampler_comparison import compare_samplers as compare_samplers
from .inference.sampling import fit as fit
from .models.hierarchical_logit import hierarchical_logit as hierarchical_logit

__version__: str
