"""Results on disk, as NetCDF files that open under either ArviZ line."""

import json
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pymc_lca.data.limits import check_result_bytes
from pymc_lca.results.stored import FORMAT_VARIABLE, NewerFormatError, block_prefixes, read_model
from pymc_lca.results.trees import Result, build_result, groups_of

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_JSON_ATTRS = "lca_json_attrs"  # the attributes that NetCDF has no type for, as one JSON string
_COMPRESSION = {"zlib": True, "complevel": 1}  # higher levels cost much time and save little


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result to a compressed NetCDF file, all of it or nothing.

    A file already at ``path`` is replaced only once the new one is complete and on disk.

    Parameters
    ----------
    result : InferenceData or DataTree
        A raw or relabelled result.
    path : str or path
        Where to write. The folder must exist.

    See Also
    --------
    load : Opens the file again.
    """
    groups = groups_of(result)
    if not _is_ours(groups):
        raise ValueError(
            "This result was not made by pymc_lca, so load() could not open it. "
            "Save it with its own to_netcdf()."
        )
    groups = {"/": xr.Dataset(attrs=result.attrs), **groups}
    with atomic_write(path) as temporary:
        for name, group in groups.items():
            plain = _writable(group)
            encoding = {
                key: dict(_COMPRESSION)
                for key, variable in plain.variables.items()
                if variable.dtype.kind in "biuf" and variable.ndim and variable.size
            }
            mode = "w" if name == "/" else "a"
            plain.to_netcdf(temporary, mode=mode, group=name, engine="h5netcdf", encoding=encoding)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a saved result into memory and close its file.

    Nothing in the file is unpickled or run.

    Parameters
    ----------
    path : str or path
        A file written by `save` or by a result's ``to_netcdf``, under PyMC 5 or 6.

    Returns
    -------
    InferenceData or DataTree
        The result, in the type that the installed ArviZ uses.

    Raises
    ------
    FileNotFoundError
        If there is no such file.
    ValueError
        If the file is damaged, is not a result of this package, or has a newer format.
    """
    file = Path(path).expanduser()
    _check_signature(file)
    groups = _read_groups(file)
    root = groups.pop("")
    result = build_result(groups)
    result.attrs = root.attrs
    _check_blocks(result, file)
    return result


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path beside ``path``, which takes its place if the block ends well."""
    target = Path(path).expanduser().resolve()  # write through a link, not over it
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {str(path)!r}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {str(path)!r}: its folder does not exist.")
    if target.exists() and not target.is_file():
        raise OSError(f"Cannot write {str(path)!r}: it is not an ordinary file.")
    temporary = target.with_name(f".partial-{secrets.token_hex(6)}{target.suffix}")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    try:
        if target.exists():  # a private file stays private, also while it is written
            temporary.chmod(target.stat().st_mode | 0o600)
        yield temporary
        _flush(temporary, os.O_RDWR)
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
        with suppress(OSError):  # not every system can flush a folder
            _flush(target.parent, os.O_RDONLY)
    finally:
        temporary.unlink(missing_ok=True)


def _flush(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _is_ours(groups: Mapping[str, xr.Dataset]) -> bool:
    """Whether the groups hold one of our models, or any mixture that we relabelled."""
    names = map(str, groups.get("constant_data", ()))
    return "relabelling" in groups or any(name.endswith(FORMAT_VARIABLE) for name in names)


def _writable(group: xr.Dataset) -> xr.Dataset:
    plain = group.drop_encoding()  # chunk sizes of an earlier file may no longer fit
    for holder in (plain, *plain.variables.values()):
        native = {key: value for key, value in holder.attrs.items() if _is_native(value)}
        if other := {key: value for key, value in holder.attrs.items() if key not in native}:
            native[_JSON_ATTRS] = json.dumps(other, default=_as_json)
        holder.attrs = native
    return plain


def _is_native(value: Any) -> bool:
    if isinstance(value, np.ndarray | np.number):
        return value.dtype.kind in "iuf" and value.ndim <= 1
    if isinstance(value, int):
        return not isinstance(value, bool) and abs(value) < 2**63
    return isinstance(value, float) or type(value) is str


def _as_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _check_signature(file: Path) -> None:
    if not file.exists():
        raise FileNotFoundError(f"There is no file {str(file)!r}.")
    if file.is_dir():
        raise IsADirectoryError(f"{str(file)!r} is a folder. Pass the result file, such as fit.nc.")
    with file.open("rb") as stream:
        start = stream.read(len(_HDF5_SIGNATURE))
    if not start:
        raise ValueError(f"The file {str(file)!r} is empty or truncated.")
    if not _HDF5_SIGNATURE.startswith(start):
        raise ValueError(
            f"The file {str(file)!r} is not a pymc_lca result: it is not a NetCDF-4 file. "
            "To open a table of data, use read_table()."
        )


@contextmanager
def _reporting_damage(file: Path) -> Iterator[None]:
    try:
        yield
    except (PermissionError, BlockingIOError, NewerFormatError):  # unreadable, but not damaged
        raise
    except (OSError, KeyError, IndexError, TypeError, ValueError, RuntimeError) as error:
        raise ValueError(
            f"The file {str(file)!r} is truncated or damaged, and cannot be read ({error}). "
            "Copy it again, or save the result again."
        ) from error


def _read_groups(file: Path) -> dict[str, xr.Dataset]:
    """Every group by name, in memory; the root is named ""."""
    # Our own stream, so that the file is closed whatever goes wrong.
    with file.open("rb") as stream:
        with _reporting_damage(file):
            opened = xr.open_groups(stream, engine="h5netcdf", phony_dims="sort")
        try:
            groups = {name.strip("/."): group for name, group in opened.items()}
            if not _is_ours(groups):
                raise ValueError(
                    f"The file {str(file)!r} is not a pymc_lca result: it holds no model made by "
                    "lca.RLCA or lca.LCA. Other results open with arviz.from_netcdf()."
                )
            n_bytes = sum(group.nbytes for group in groups.values())
            check_result_bytes(n_bytes, "Open it lazily with arviz.from_netcdf().")
            with _reporting_damage(file):
                return {name: _restored(group) for name, group in groups.items()}
        finally:
            for group in opened.values():
                group.close()


def _restored(group: xr.Dataset) -> xr.Dataset:
    loaded = group.compute().drop_encoding()
    loaded.set_close(None)
    for holder in (loaded, *loaded.variables.values()):
        holder.attrs.update(json.loads(holder.attrs.pop(_JSON_ATTRS, "{}")))
    return loaded


def _check_blocks(result: Result, file: Path) -> None:
    for prefix in block_prefixes(result):
        with _reporting_damage(file):
            read_model(result, prefix.removesuffix("::"))
