"""The paper's four experiments. Each module's `run` takes a `Bench` and returns a `Finding`."""
