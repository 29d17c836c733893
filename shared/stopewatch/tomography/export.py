"""A learned model as a file: NumPy's .npz, which a site file can name as its `grid`, and VTK for viewers."""

import io
import zipfile
import zlib

import numpy as np

from stopewatch.errors import UnreadableMessageError
from stopewatch.tomography.estimate import Estimate

VERSION = 1
_VERSION_KEY = "stopewatch_model"
_AXES = ("x", "y", "z")
_FIELDS = ("vp", "vs", "coverage", "uncertainty")
_EPOCH = (1980, 1, 1, 0, 0, 0)  # the earliest date that a zip file can hold


def to_npz(estimate: Estimate) -> bytes:
    """The same model always gives the same bytes. Values have single precision; axes, being surveyed, double."""
    arrays = {
        _VERSION_KEY: np.array(VERSION),
        **{name: np.asarray(getattr(estimate, name), dtype="<f8") for name in _AXES},
        **{name: np.ascontiguousarray(getattr(estimate, name), dtype="<f4") for name in _FIELDS},
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, values in arrays.items():
            member = zipfile.ZipInfo(f"{name}.npy", _EPOCH)
            member.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(member, "w") as stream:
                np.lib.format.write_array(stream, values, allow_pickle=False)
    return buffer.getvalue()


def from_npz(data: bytes) -> Estimate:
    """The inverse of `to_npz`. Raises UnreadableMessageError."""
    try:
        with np.lib.npyio.NpzFile(io.BytesIO(data), allow_pickle=False) as archive:
            if (version := int(archive[_VERSION_KEY])) != VERSION:
                raise UnreadableMessageError(f"a velocity model of format {version}; this release reads {VERSION}")
            arrays = {name: np.ascontiguousarray(archive[name], dtype=np.float64) for name in (*_AXES, *_FIELDS)}
    except (OSError, ValueError, TypeError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise UnreadableMessageError(f"not a velocity model, or a damaged one ({error})") from None
    axes = [arrays[name] for name in _AXES]
    if not (
        all(axis.ndim == 1 and len(axis) > 1 and (np.diff(axis) > 0).all() for axis in axes)
        and all(arrays[name].shape == tuple(map(len, axes)) for name in _FIELDS)
        and all(np.isfinite(arrays[name]).all() and arrays[name].min() > 0 for name in ("vp", "vs"))
    ):
        raise UnreadableMessageError("a velocity model whose speeds are not positive numbers on three rising axes")
    return Estimate(**arrays)


def to_vtk(estimate: Estimate) -> bytes:
    """A rectilinear grid in VTK's legacy binary format, which is big-endian, with x varying fastest."""
    axes = [getattr(estimate, name) for name in _AXES]
    head = "# vtk DataFile Version 3.0\nStopewatch velocity model\nBINARY\nDATASET RECTILINEAR_GRID\n"
    parts = [f"{head}DIMENSIONS {' '.join(str(len(axis)) for axis in axes)}".encode()]
    for name, axis in zip("XYZ", axes, strict=True):
        parts += [f"{name}_COORDINATES {len(axis)} double".encode(), axis.astype(">f8").tobytes()]
    # VTK's own reader takes only the first of several SCALARS unless it is told otherwise, but all of a FIELD.
    parts.append(f"POINT_DATA {estimate.vp.size}\nFIELD model {len(_FIELDS)}".encode())
    for name in _FIELDS:
        values = getattr(estimate, name)
        parts += [f"{name} 1 {values.size} float".encode(), values.astype(">f4").tobytes(order="F")]
    return b"\n".join([*parts, b""])
