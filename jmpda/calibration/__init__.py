"""The likelihood of a recording, and the settings that maximise it."""
