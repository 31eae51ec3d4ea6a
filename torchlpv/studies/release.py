"""What tells one release of torchlpv from another."""

import hashlib
from pathlib import Path


def fingerprint(package: Path) -> str:
    """A digest of a package's Python sources, which is the same wherever they are installed."""
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("[!.]*.py")):
        # Git may change the line ends on Windows.
        source = (package / name).read_bytes().replace(b"\r\n", b"\n")
        digest.update(f"{name} {len(source)}\n".encode() + source)
    return digest.hexdigest()[:8]


# The version number would not do, for it stays the same over commits that detect differently.
RELEASE = fingerprint(Path(__file__).parents[1])
