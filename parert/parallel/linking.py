"""Which MPI a compiled module is linked against."""

import ctypes
from pathlib import Path


class _SymbolInfo(ctypes.Structure):
    """Dl_info of dlfcn.h."""

    _fields_ = (
        ("file", ctypes.c_char_p),
        ("base", ctypes.c_void_p),
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
    )


def mpi_library_of(module_file: str) -> Path | None:
    """Return the library that gives this module its MPI, without calling into either."""
    # Profilers replace MPI_Init, but not this name.
    symbol = getattr(ctypes.CDLL(module_file), "PMPI_Init", None)
    found = _SymbolInfo()
    if symbol is None or not ctypes.CDLL(None).dladdr(symbol, ctypes.byref(found)):
        return None
    return Path(found.file.decode(errors="replace")).resolve()
