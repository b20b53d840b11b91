"""Tables and config, read and written: the only place with I/O rules."""
