"""The public function that chooses k, for arrays and for DataFrames."""

from collections.abc import Iterable
from typing import Any

from sklearn.utils import check_array

from .._backends.memory.table import MemoryTable
from .._clustering.choosing import Ranking, choose
from .._core.errors import RowError, check_names, spelled
from .._core.threads import threads
from .._report.choice import Choice
from .._settings.catalog import CHOOSING_SETTINGS
from .._settings.options import Options
from ._arguments import ARRAY_CHECKS, canonical, columns_of
from ._spelling import array_name


def choose_k(data: Any, k_range: Iterable[int] = range(2, 21), **settings: Any) -> Choice:
    """Fit each k that the bounds allow on a sample of `data`, score it, and recommend one.

    Parameters
    ----------
    data : Spark DataFrame, or array of shape (n_samples, n_features)
        It is read once, or twice with `scale`.
    k_range : iterable of int, default=range(2, 21)
        The numbers of clusters to try.
    **settings : optional
        The size bounds, the distance, the scaling, the weights, and the start, effort, seed and
        sample size of the search. For a DataFrame they are named as Params (`maxSize`,
        `featuresCol`), and for an array as in `KMeansConstrained` (`size_max`, `sample_weight`).

    Returns
    -------
    Choice
        It has the recommended `k`, the `votes` of BIC, the silhouette and the elbow, and the
        `scores` of each k. `to_html` plots them, as a notebook does unasked.

    Raises
    ------
    InfeasibleError
        If the bounds allow no k in the range.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> rows, _ = make_blobs(300, centers=[[0, 0], [9, 0], [0, 9]], random_state=0)
    >>> choose_k(rows, range(2, 7)).k
    3
    """
    on_its_backend = _on_spark if hasattr(type(data), "sparkSession") else _on_arrays
    with threads():
        return Choice(**vars(on_its_backend(data, k_range, settings)))


def _on_spark(frame: Any, k_range: Iterable[int], settings: dict[str, Any]) -> Ranking:
    from .._backends.spark.table import SparkTable, roles_of  # Arrays need no PySpark.

    check_names("setting", settings, CHOOSING_SETTINGS)
    options = Options.of(settings)
    table = SparkTable.of(frame, roles_of(options))
    table.refuse_stream()
    try:
        return choose(table, k_range, options)
    except RowError as error:
        raise error.at(f"Row {error.position}") from None


def _on_arrays(data: Any, k_range: Iterable[int], settings: dict[str, Any]) -> Ranking:
    names = {array_name(name): name for name in CHOOSING_SETTINGS if name != "featuresCol"}
    check_names("setting", settings, names)
    with spelled(array_name):
        values = canonical(check_array(data, **ARRAY_CHECKS))
        weights = settings.pop("sample_weight", None)
        columns = columns_of({"sample_weight": weights}, values.shape[0])
        given = {names[name]: value for name, value in settings.items()}
        options = Options.of(given | {name: array_name(name) for name in columns})
        features = [str(name) for name in getattr(data, "columns", ())]
        return choose(MemoryTable(values, columns, features), k_range, options)
