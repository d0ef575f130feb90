"""NumPy archives of a dense or sparse feature matrix and labels. Nothing is unpickled."""

import io

import numpy as np
from scipy import sparse

from dpoem.data.dataset import Matrix
from dpoem.data.files import limits
from dpoem.data.files.labels import Label, Samples, parse_label
from dpoem.data.files.source import ZIP_SIGNATURE, Source, show, show_some

_USUAL_NAMES = {
    "features": ("x", "features", "data", "a"),
    "labels": ("y", "labels", "label", "targets", "target", "b"),
}
_SPARSE_PARTS = {"format", "shape", "data", "indices", "indptr", "row", "col", "coords"}


def looks_like_npz(content: bytes) -> bool:
    return content.startswith(ZIP_SIGNATURE) and b".npy" in content[:512]


def read_npz(source: Source, content: bytes, is_test: bool) -> Samples:
    with source.refusing("it is not a sound npz archive without pickled objects"):
        archive = np.load(io.BytesIO(content), allow_pickle=False)
        size = sum(member.file_size for member in archive.zip.infolist())
        source.require_at_most(size, limits.UNPACKED_BYTES, "unpacked bytes")
        source.require_memory(2 * size)
        arrays = {name: np.asarray(array) for name, array in archive.items()}

    def pick(role: str, ndim: int) -> str:
        """The array with a usual name, or else the only one of the right shape."""
        suffixes = ("_test" if is_test else "_train", "")
        usual = [name + suffix for suffix in suffixes for name in _USUAL_NAMES[role]]
        found = [name for wanted in usual for name in arrays if name.lower() == wanted][:1]
        found = found or [name for name, array in arrays.items() if array.ndim == ndim]
        if len(found) != 1:
            cause = f"no array is clearly the {role} (candidates: {show_some(arrays) or 'none'})"
            raise source.error(f"{cause}; name the features X and the labels y")
        return found[0]

    if {"format", "shape", "data"} <= set(arrays):
        with source.refusing("its sparse matrix is not valid"):
            matrix = sparse.load_npz(io.BytesIO(content))
            if matrix.format != "coo":
                # Indices out of range would make SciPy read and write outside its arrays.
                matrix.check_format(full_check=True)
        arrays = {name: array for name, array in arrays.items() if name not in _SPARSE_PARTS}
    else:
        matrix = arrays.pop(pick("features", ndim=2))
    features = _features(source, matrix)
    name = pick("labels", ndim=1) if source.options.label is None else str(source.options.label)
    if name not in arrays:
        cause = f"there is no array {show(name)}; set dataset.label to one of {show_some(arrays)}"
        raise source.error(cause)
    return Samples(source, features, _labels(source, arrays[name], features.shape[0]))


def _features(source: Source, matrix: Matrix) -> Matrix:
    if matrix.ndim != 2 or 0 in matrix.shape or matrix.dtype.kind not in "biuf":
        raise source.error(
            f"the features have shape {matrix.shape} and type {matrix.dtype.name}; "
            "save real numbers of shape (rows, features)"
        )
    source.require_at_most(matrix.shape[0], limits.ROWS, "rows")
    source.require_at_most(matrix.shape[1], limits.FEATURES, "features")
    source.require_memory(9 * matrix.size)
    dense = isinstance(matrix, np.ndarray)
    features = np.asarray(matrix, float) if dense else sparse.csr_array(matrix, dtype=float)
    if not np.isfinite(features if dense else features.data).all():
        cells = sparse.coo_array(features)
        k = np.isfinite(cells.data).argmin()
        where = f"the feature at [{cells.row[k]}, {cells.col[k]}]"
        raise source.error(f"{where} is {cells.data[k]}; correct it or remove the row")
    return features


def _labels(source: Source, array: np.ndarray, rows: int) -> list[Label]:
    if array.shape not in ((rows,), (rows, 1), (1, rows)) or array.dtype.kind not in "biufUS":
        raise source.error(
            f"the labels have shape {array.shape} and type {array.dtype.name}; "
            f"save one number or string for each of the {rows:,} rows"
        )
    labels = []
    for row, value in enumerate(array.ravel().tolist()):
        cell = value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
        if (label := parse_label(cell.strip())) is None:
            raise source.error(f"the label at row index {row} is {show(cell)}; give it a value")
        labels.append(label)
    return labels
