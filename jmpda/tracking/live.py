from jmpda.tracking.recording import LiveTracker

__all__ = ["LiveTracker"]
