"""Monte Carlo sweeps: many trials of simulating, tracking and scoring, over a grid of settings."""

from jmpda.simulation.scenes import Scene
from jmpda.simulation.simulator import trial_key
from jmpda.sweeps.results import Results, load
from jmpda.sweeps.run import sweep
from jmpda.sweeps.trial import run_trial

__all__ = ["Results", "Scene", "load", "run_trial", "sweep", "trial_key"]
