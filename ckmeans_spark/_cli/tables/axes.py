"""Put the features in the order that the distance, or an earlier model, needs."""

import logging
from collections.abc import Sequence

from ..._metrics.axes import is_longitude_first
from .layout import plain_name

log = logging.getLogger(__name__)


def in_order(names: list[str], recorded: Sequence[str] | None, haversine: bool) -> list[str]:
    """Return the features `names` in the order to use. `recorded` are an earlier model's.

    Haversine takes the latitude first. But a model's centers have its own order, whatever that is.
    """
    model_is_swapped = haversine and recorded is not None and is_longitude_first(recorded)
    if model_is_swapped:
        log.warning(
            "The model was fitted with its longitude read as the latitude, and is used in the same "
            "way. Its distances are wrong, so fit it afresh."
        )
    by_plain_name = {plain_name(name): name for name in names}
    wanted = [plain_name(name) for name in recorded or ()]
    if len(wanted) == len(names) and sorted(wanted) == sorted(by_plain_name):
        ordered = [by_plain_name[name] for name in wanted]
    elif haversine and is_longitude_first(names[::-1] if model_is_swapped else names):
        ordered = names[::-1]
    else:
        ordered = names
    if ordered != names:
        log.info(
            "By their names, the features are taken in the order %s, as %s.",
            ", ".join(ordered),
            "the model has them" if recorded else "haversine needs the latitude first",
        )
    return ordered
