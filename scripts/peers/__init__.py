"""torchlpv, PySINDy and SysIdentPy on the same recordings. docs/peers.md has the method and the results."""
