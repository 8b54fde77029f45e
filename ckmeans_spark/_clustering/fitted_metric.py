"""The metrics that learn something from the training rows, before any clustering."""

import numpy as np

from .._assignment.sampling import draw_sample
from .._constraints.reader import RowReader
from .._core.errors import no_rows
from .._core.types import Matrix
from .._metrics.axes import by_axis_names
from .._metrics.kernel import Kernel
from .._metrics.scaling import fit_scaling
from .._metrics.squared import Metric
from .._model.model import FittedMetric
from .._settings.options import Options
from .backend import InputBlocks, Table


def fitted_metric(table: Table, options: Options) -> FittedMetric | None:
    """Return the scaling, the kernel or the order of the axes that the settings call for."""
    if options.metric.name == "haversine":
        return by_axis_names(table.feature_names)
    if options.scale == "none" and not isinstance(options.metric, Kernel):
        return None
    with table.blocks(RowReader()) as blocks:
        if not blocks.rows:
            raise no_rows()
        if options.scale != "none":
            return fit_scaling(blocks, blocks.width, options.scale)
        return Kernel.of(_landmarks(blocks, options), options.gamma)


def _landmarks(blocks: InputBlocks, options: Options) -> Matrix:
    if not options.conventions.ordered:
        return draw_sample(blocks, options.landmarks, options.seed, Metric()).values
    assert blocks.in_memory is not None
    shuffled = np.random.default_rng(options.seed).permutation(blocks.rows)
    return blocks.in_memory.values[shuffled[: options.landmarks]]
