"""Stochastic finite elements for scikit-fem.

Any number in a finite-element model may be a random variable or a random field. Any output is
then a `Response`, and any method takes any `Response`.
"""

from sfem import kernels
from sfem.core.blackbox import function
from sfem.core.errors import (
    InputError,
    MechanismError,
    MeshError,
    SfemError,
    SfemWarning,
    StoreError,
    UnsolvableError,
)
from sfem.core.event import Event
from sfem.core.response import Response
from sfem.core.result import Result
from sfem.execution.external import external
from sfem.execution.runner import RunOptions
from sfem.fields.conditional import Conditional
from sfem.fields.diagnostics import FieldDiagnostics
from sfem.fields.field import RandomField
from sfem.fields.fit import FieldFit, fit_field
from sfem.fields.karhunen_loeve import KarhunenLoeve
from sfem.fields.spectral import Spectral
from sfem.fields.values import field_values
from sfem.intrusive.galerkin import GalerkinResult, stochastic_galerkin
from sfem.intrusive.neumann import neumann
from sfem.intrusive.perturbation import PerturbationResult, perturbation
from sfem.intrusive.reduced_basis import reduced_basis
from sfem.intrusive.variability import VariabilityResult, variability_response
from sfem.mesh.convert import as_mesh
from sfem.mesh.mesh import Mesh, Selection
from sfem.mesh.read import read_mesh
from sfem.mesh.table import read_table
from sfem.mesh.write import write_mesh
from sfem.post.archive import load_result
from sfem.post.export import to_pyvista, write_series, write_vtu
from sfem.propagation.chaos import ChaosResult, polynomial_chaos
from sfem.propagation.result import MomentResult, SampleResult
from sfem.propagation.sample import sample
from sfem.propagation.screening import EffectsResult, elementary_effects
from sfem.propagation.sensitivity import SensitivityResult, sensitivity
from sfem.propagation.sobol import SobolResult, sobol_indices
from sfem.propagation.surface import SurfaceResult, fit_surface
from sfem.reliability.active_learning import LearningResult, active_learning
from sfem.reliability.automatic import failure_probability
from sfem.reliability.codes import iso_2394, partial_factors
from sfem.reliability.form import form
from sfem.reliability.importance_sampling import importance_sampling
from sfem.reliability.indices import cornell, fosm, hasofer_lind, rosenblueth_esteva
from sfem.reliability.line_sampling import line_sampling
from sfem.reliability.moment_method import MomentMethodResult, moment_method
from sfem.reliability.monte_carlo import monte_carlo
from sfem.reliability.response_surface import ResponseSurfaceResult, response_surface
from sfem.reliability.result import ReliabilityResult
from sfem.reliability.sorm import SormResult, sorm
from sfem.reliability.subset_simulation import splitting, subset_simulation
from sfem.solvers.errors import ConvergenceError, InstabilityError, NoBucklingError, NoLimitError
from sfem.solvers.nonlinear import LoadPath
from sfem.structures.axes import Cylindrical
from sfem.structures.beam import Beam
from sfem.structures.forms.model import LinearModel
from sfem.structures.frame.frame import Frame
from sfem.structures.frame.hinges import Hinge
from sfem.structures.frame.meshing import frame_mesh
from sfem.structures.loads import EdgeLoad, Force, LineLoad, Moment, Pressure, SelfWeight
from sfem.structures.plate.plate import Plate
from sfem.structures.sections import Section
from sfem.structures.shell.dent import Dent
from sfem.structures.shell.materials import Laminate, Orthotropic
from sfem.structures.shell.restraints import Symmetry, Tied
from sfem.structures.shell.shell import Shell
from sfem.structures.shell.stiffeners import Stiffener
from sfem.structures.shell.tolerances import DimpleTolerance
from sfem.structures.supports import Fixed, Foundation, Pinned, Spring
from sfem.systems.compose import cut_sets, failure_modes, fault_tree, k_of_n, path_sets
from sfem.systems.design import DesignResult, FrontResult, optimal_design, pareto_front
from sfem.systems.entropy import entropy
from sfem.systems.events import event_analysis
from sfem.systems.probability import SystemResult, system_reliability
from sfem.systems.states import EventResult, state_analysis
from sfem.systems.sweep import SweepResult, sweep
from sfem.variables.distributions import (
    Exponential,
    Frechet,
    Gamma,
    Gumbel,
    GumbelMin,
    LogNormal,
    Normal,
    Rayleigh,
    Uniform,
    Weibull,
)
from sfem.variables.fitting import DistributionResult, fit_distribution
from sfem.variables.nataf import correlated
from sfem.variables.truncated import Truncated
from sfem.variables.variable import Variable

__all__ = [
    "Beam",
    "ChaosResult",
    "Conditional",
    "ConvergenceError",
    "Cylindrical",
    "Dent",
    "DesignResult",
    "DimpleTolerance",
    "DistributionResult",
    "EdgeLoad",
    "EffectsResult",
    "Event",
    "EventResult",
    "Exponential",
    "FieldDiagnostics",
    "FieldFit",
    "Fixed",
    "Force",
    "Foundation",
    "Frame",
    "Frechet",
    "FrontResult",
    "GalerkinResult",
    "Gamma",
    "Gumbel",
    "GumbelMin",
    "Hinge",
    "InputError",
    "InstabilityError",
    "KarhunenLoeve",
    "Laminate",
    "LearningResult",
    "LineLoad",
    "LinearModel",
    "LoadPath",
    "LogNormal",
    "MechanismError",
    "Mesh",
    "MeshError",
    "Moment",
    "MomentMethodResult",
    "MomentResult",
    "NoBucklingError",
    "NoLimitError",
    "Normal",
    "Orthotropic",
    "PerturbationResult",
    "Pinned",
    "Plate",
    "Pressure",
    "RandomField",
    "Rayleigh",
    "ReliabilityResult",
    "Response",
    "ResponseSurfaceResult",
    "Result",
    "RunOptions",
    "SampleResult",
    "Section",
    "Selection",
    "SelfWeight",
    "SensitivityResult",
    "SfemError",
    "SfemWarning",
    "Shell",
    "SobolResult",
    "SormResult",
    "Spectral",
    "Spring",
    "Stiffener",
    "StoreError",
    "SurfaceResult",
    "SweepResult",
    "Symmetry",
    "SystemResult",
    "Tied",
    "Truncated",
    "Uniform",
    "UnsolvableError",
    "VariabilityResult",
    "Variable",
    "Weibull",
    "active_learning",
    "as_mesh",
    "cornell",
    "correlated",
    "cut_sets",
    "elementary_effects",
    "entropy",
    "event_analysis",
    "external",
    "failure_modes",
    "failure_probability",
    "fault_tree",
    "field_values",
    "fit_distribution",
    "fit_field",
    "fit_surface",
    "form",
    "fosm",
    "frame_mesh",
    "function",
    "hasofer_lind",
    "importance_sampling",
    "iso_2394",
    "k_of_n",
    "kernels",
    "line_sampling",
    "load_result",
    "moment_method",
    "monte_carlo",
    "neumann",
    "optimal_design",
    "pareto_front",
    "partial_factors",
    "path_sets",
    "perturbation",
    "polynomial_chaos",
    "read_mesh",
    "read_table",
    "reduced_basis",
    "response_surface",
    "rosenblueth_esteva",
    "sample",
    "sensitivity",
    "sobol_indices",
    "sorm",
    "splitting",
    "state_analysis",
    "stochastic_galerkin",
    "subset_simulation",
    "sweep",
    "system_reliability",
    "to_pyvista",
    "variability_response",
    "write_mesh",
    "write_series",
    "write_vtu",
]
