"""All that pickles from release 0.2 need in order to load. Nothing else belongs here.

They name classes in modules of this package, which has otherwise gone, and hold a fit in private
attributes that are now one `Model`. They also name `local._kmeans`, `local._fuzzy`,
`local._assign`, `local._compare`, `_metrics.kernel.Kernel` and `_memberships.rules.Rule`, which
must therefore stay where they are.
"""

import sys
from types import ModuleType
from typing import Any

import numpy as np

from .._clustering.choosing import Score
from .._model.centers import PricedCenters, Router
from .._model.model import Model
from .._report.choice import Choice

_MOVED = {
    "clusters": {"Part": PricedCenters, "Router": Router},
    "choosing": {"Choice": Choice, "Score": Score},
}
for _name, _classes in _MOVED.items():
    _module = sys.modules[f"{__name__}.{_name}"] = ModuleType(f"{__name__}.{_name}")
    vars(_module).update(_classes)


def with_model(state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a fitted array estimator as they are now. Release 0.1 had fewer."""
    parts = state.pop("_parts", None) or {
        None: PricedCenters(state["cluster_centers_"], state["prices_"])
    }
    settings: dict[str, Any] = {name: name.removesuffix("Col") for name in state.pop("_needed", ())}
    if "groupCol" not in settings:
        settings["k"] = len(state["prices_"])
    if state.pop("_pins_are_seeds", False):
        settings |= {"seedCol": "seed", "pinCol": "seed"}
    merges, prices = state.pop("_merges", None), state.get("membership_prices_")
    model = Model(
        settings,
        list(parts.values()),
        metric=state.pop("_metric", None),
        groups=list(parts) if "groupCol" in settings else None,
        names=state.pop("_names", None),
        merges=None if merges is None else merges.tolist(),
        features=[*state.get("feature_names_in_", ())] or None,
        rule=state.pop("_rule", None),
        membership_prices=prices if np.any(prices) else None,
    )
    return state | {"_model": model, "_inherited": {}}
