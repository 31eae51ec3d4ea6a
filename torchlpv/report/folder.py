"""A result's report, figures and lookup tables as files."""

from os import PathLike
from pathlib import Path

from torchlpv.detection.result import Result
from torchlpv.errors import TorchLPVError
from torchlpv.files import atomic_path, write_text
from torchlpv.formulas import Formula
from torchlpv.report import html
from torchlpv.report.figures import drawing, style
from torchlpv.report.files import listed


def write_report(
    result: Result, folder: str | PathLike[str], formula: Formula | None = None
) -> dict[str, bytes]:
    """Write `report.html`, `figures/*.png` and `tables/*.csv` into `folder`. Returns the PNGs by name.

    With the result's `formula`, the report typesets it, and draws it over a detection's curves.
    """
    folder = Path(folder)
    with style.styled():
        pictures = {name: style.png(figure) for name, figure in drawing.draw(result, formula).items()}
    files = drawing.file_names(result)
    tables = {files[name]: part.table() for name, part in result.model.subfunctions.items()}
    parts = {files[name]: str(part) for name, part in result.model.subfunctions.items()}
    page = html.page(result, pictures, formula, listed(folder, pictures, parts))
    try:
        for name in ("figures", "tables") if tables else ("figures",):
            (folder / name).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise TorchLPVError(
            f"Cannot write into {folder}: {error.strerror or error}. Choose a writable folder."
        ) from error
    for name, picture in pictures.items():
        with atomic_path(folder / "figures" / f"{name}.png") as scratch:
            scratch.write_bytes(picture)
    for name, table in tables.items():
        table.save(folder / "tables" / f"{name}.csv")
    write_text(folder / "report.html", page)
    return pictures
