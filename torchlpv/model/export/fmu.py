"""The model as a Functional Mock-up Unit of FMI 2.0, for co-simulation and for model exchange."""

import os
import shlex
import shutil
import subprocess
import tempfile
import uuid
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torchlpv.errors import MissingExtraError, TorchLPVWarning
from torchlpv.files import atomic_path
from torchlpv.model.export import c_source
from torchlpv.model.export.fmu_description import description, first_values
from torchlpv.model.export.sampled import SampledSystem

# FMPy ships the standard's headers. Each carries its own licence notice.
HEADERS = ("fmi2Functions.h", "fmi2FunctionTypes.h", "fmi2TypesPlatform.h")
# Tried in turn, unless the environment variable CC names one.
COMPILERS = ("cc", "gcc", "clang")
FLAGS = ("-std=c99", "-O2", "-shared", "-fPIC", "-fvisibility=hidden")
HOW_TO_BUILD = (
    "To add a binary for a platform, install a C compiler there and run `fmpy compile` on the FMU. "
    "Tools that import source-code FMUs build it themselves."
)


def write(system: SampledSystem, equation: str, path: Path) -> list[Path]:
    """Write the unit with its sources, and with a binary for this platform where there is a compiler."""
    fmpy, name, continuous = _fmpy(), c_source.identifier(path.stem), system.continuous
    # The prefix keeps the files apart from the standard's headers and from those of the C library.
    prefix = f"torchlpv_{name}"
    source, header = c_source.sources(system, equation, prefix, f"{prefix}.h")
    guid = str(uuid.uuid5(uuid.NAMESPACE_OID, source + header))
    interface = c_source.rendered(
        "fmu.c.jinja",
        name=prefix,
        NAME=prefix.upper(),
        guid=guid,
        continuous=continuous,
        own_states=continuous.fitted.equations.states,
        first_values=first_values(continuous),
    )
    units = {f"{prefix}.c": source.encode(), f"{prefix}_fmi.c": interface.encode()}
    sources = units | {f"{prefix}.h": header.encode()}
    sources |= {x: (Path(fmpy.__file__).with_name("c-code") / x).read_bytes() for x in HEADERS}

    files = {"modelDescription.xml": description(system, equation, name, guid, list(units))}
    files |= {f"sources/{file}": content for file, content in sources.items()}
    files["documentation/building.txt"] = f"{HOW_TO_BUILD}\n".encode()
    binary, trouble = _compiled(sources)
    if binary:
        files[f"binaries/{fmpy.platform}/{name}{fmpy.sharedLibraryExtension}"] = binary
    with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive:
        for file, content in files.items():
            archive.writestr(file, content)
    if not binary:
        message = f"{path.name} holds only sources, because {trouble}. {HOW_TO_BUILD}"
        warnings.warn(message, TorchLPVWarning, stacklevel=3)
    return [path]


def _fmpy() -> Any:
    try:
        import fmpy
    except ImportError as error:
        raise MissingExtraError(
            "The export needs FMPy. Run `pip install fmpy`, or install torchlpv's extra [fmu]."
        ) from error
    return fmpy


def _compiled(sources: Mapping[str, bytes]) -> tuple[bytes, str]:
    """The shared library, or nothing and the reason."""
    given = shlex.split(os.environ.get("CC", ""), posix=os.name != "nt")
    compiler = given or list(filter(shutil.which, COMPILERS))[:1]
    if not compiler:
        return b"", f"no C compiler was found ({', '.join(COMPILERS)}, or what CC names)"
    try:
        with tempfile.TemporaryDirectory() as folder:
            for file, content in sources.items():
                Path(folder, file).write_bytes(content)
            units = [file for file in sources if file.endswith(".c")]
            command = [*compiler, *FLAGS, *units, "-o", "unit.bin", "-lm"]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
            if done.returncode:
                return b"", f"{compiler[0]} failed ({done.stderr.strip()[-300:]})"
            return Path(folder, "unit.bin").read_bytes(), ""
    except OSError as error:
        return b"", f"{compiler[0]} could not be run ({error.strerror or error})"
