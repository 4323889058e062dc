from .hamiltonian.step import DelayedRejectionHMC as DelayedRejectionHMC
from .metropolis.step import DelayedRejection as DelayedRejection
from .proposals import Independence as Independence
from .proposals import Proposal as Proposal
from .proposals import RandomWalk as RandomWalk
