"""The folders of a series' surveys: their names, and those that an earlier series has left."""

import re
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from parert.io.atomic import check_writable
from parert.io.checkpoint import CHECKPOINT
from parert.io.series import SERIES_CHECKPOINT
from parert.io.summary import read_summary
from parert.options.inversion import RunOptions
from parert.parallel.errors import InputError, from_root, on_root
from parert.parallel.log import Log
from parert.plot.series_files import SERIES_FILES
from parert.run.folder import OUTPUTS, check_outputs, folder_name

_log = Log(__name__)

# The digits of a coupled series' folders, which sort rightly however many surveys are appended.
_DIGITS = 4
_NUMBERED = re.compile(r"(\d+)-(.*)", re.DOTALL)


def checked_folders(
    names: list[Path], run: RunOptions, is_coupled: bool, comm: MPI.Intracomm
) -> list[Path]:
    """Return each survey's folder. A fault in the last should not wait for hours of work."""
    series, replaces = run.output, run.overwrite or run.resume
    assert series
    digits = _DIGITS if is_coupled else len(str(len(names) - 1))
    stems = [folder_name(name.stem) for name in names]
    folders = [series / f"{number:0{digits}}-{stem}" for number, stem in enumerate(stems)]
    files = [series / name for name in (*SERIES_FILES, SERIES_CHECKPOINT)]
    on_root(comm, lambda: check_writable(files, replaces))
    if run.resume:
        folders = from_root(comm, lambda: _as_begun(folders, run.dry_run))
    for folder in folders:
        check_outputs(comm, folder, replaces)
    return folders


def remove_earlier_results(folders: list[Path]) -> None:
    """Remove what another series has written beside these folders. Other files stay."""
    for folder in sorted(set(_numbered_in(folders[0].parent)) - set(folders)):
        try:
            command = read_summary(folder).get("settings", {}).get("command")
        except InputError:
            continue
        if command == "timelapse":
            _log.info("Removing the result in %s, which belongs to an earlier series", folder)
            for name in (*OUTPUTS, CHECKPOINT, ".lock"):
                (folder / name).unlink(missing_ok=True)
            with suppress(OSError):
                folder.rmdir()


def _as_begun(folders: list[Path], is_dry: bool) -> list[Path]:
    """Return the folders that the surveys have already, though the series has grown since."""
    existing = {_key(one): one for one in _numbered_in(folders[0].parent)}
    found = [one if one.exists() else existing.get(_key(one), one) for one in folders]
    for number, folder in enumerate(found):
        if folder_name(folder.name) != folder.name and not is_dry:
            found[number] = folder.rename(folders[number])
            _log.info(
                "Renamed %r to %s, so that ParaView finds it", folder.name, found[number].name
            )
    return found


def _numbered_in(series: Path) -> list[Path]:
    entries = sorted(series.glob("[0-9]*-*"))
    return [
        one
        for one in entries
        if _NUMBERED.fullmatch(one.name) and one.is_dir() and not one.is_symlink()
    ]


def _key(folder: Path) -> tuple[int, str]:
    number, stem = folder.name.split("-", 1)
    return int(number), folder_name(stem)
