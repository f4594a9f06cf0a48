from . import gradients as gradients
from . import models as models
from . import plots as plots
from . import reference as reference
from .analysis import classicalizing_noise as classicalizing_noise
from .analysis import critical_depolarizing as critical_depolarizing
from .analysis import critical_noise as critical_noise
from .analysis import growth_rate as growth_rate
from .analysis import markov_matrix as markov_matrix
from .analysis import saturation_population as saturation_population
from .analysis.trajectories import particle_history as particle_history
from .analysis.trajectories import sample_shadows as sample_shadows
from .claims import assess_claim as assess_claim
from .claims import verify_certificate as verify_certificate
from .errors import PrecisionWarning as PrecisionWarning
from .lindblad import LindbladEvolution as LindbladEvolution
from .lindblad import Lindbladian as Lindbladian
from .primitives.correlations import time_correlation as time_correlation
from .primitives.echo import operator_echo as operator_echo
from .primitives.estimator import EstimatorV2 as EstimatorV2
from .primitives.estimator import NMCEstimator as NMCEstimator
from .primitives.gradient import value_and_gradient as value_and_gradient
from .primitives.sampler import NMCSampler as NMCSampler
from .primitives.sampler import SamplerV2 as SamplerV2

__version__: str
