"""The public function that chooses k, for arrays and for DataFrames."""

from collections.abc import Iterable
from typing import Any

from sklearn.utils import check_array

from ._algorithms.choosing import Choice, check_choosable, choose
from ._blocks.memory import MemoryBlocks
from ._checks import RowError
from ._errors import spelled, unknown
from ._options import Options
from ._settings import CHOOSING_SETTINGS
from .local._columns import Table, canonical
from .local._spelling import array_name


def choose_k(data: Any, k_range: Iterable[int] = range(2, 21), **settings: Any) -> Choice:
    """Fit each k that the bounds allow on a sample of `data`, score it, and recommend one.

    The data is read once. The result has the recommended `k`, the `votes` of BIC, the silhouette
    and the elbow, and the `scores` of each k; `to_html` plots them, as a notebook does unasked.

    Parameters
    ----------
    data : Spark DataFrame, or array of shape (n, d)
    k_range : the numbers of clusters to try
    settings : the size bounds, distance, weights, starts, effort, seed and sample size
        For a DataFrame they are named as Params (`maxSize`, `featuresCol`), and for an array as
        in `KMeansConstrained` (`size_max`, `sample_weight`).

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> rows, _ = make_blobs(300, centers=[[0, 0], [9, 0], [0, 9]], random_state=0)
    >>> choose_k(rows, range(2, 7)).k
    3
    """
    if hasattr(type(data), "sparkSession"):
        from .ml._solving import choose_on_frame  # Arrays need no PySpark.

        _check_names(settings, CHOOSING_SETTINGS)
        try:
            return choose_on_frame(data, k_range, settings)
        except RowError as error:
            raise error.at(f"Row {error.position}") from None
    names = {array_name(name): name for name in CHOOSING_SETTINGS if name != "featuresCol"}
    _check_names(settings, list(names))
    given = {names[name]: value for name, value in settings.items() if value is not None}
    columns = {"weightCol": given.pop("weightCol", None)}
    with spelled(array_name):
        options = Options.of(given)
        check_choosable(options)
        values = check_array(
            data, accept_sparse="csr", dtype=[float, "float32"], order="C", ensure_all_finite=False
        )
        rows = Table(canonical(values), columns, options).rows
        return choose(MemoryBlocks(rows), k_range, options)


def _check_names(settings: dict[str, Any], valid: list[str]) -> None:
    for name in settings.keys() - valid:
        raise TypeError(unknown("setting", name, valid))
