"""The names that the settings have on arrays."""

from .._settings.catalog import CONSTRAINT_COLUMNS, SETTINGS

_RENAMED = {
    "k": "n_clusters",
    "minSize": "size_min",
    "maxSize": "size_max",
    "distanceMeasure": "metric",
    "initialCenters": "init",
    "initMode": "init",
    "kRange": "k_range",
    "seed": "random_state",
    "weightCol": "sample_weight",
    "warmStart": "warm_start",
    **{setting: column.name for setting, column in CONSTRAINT_COLUMNS.items()},
}


def array_name(setting: str) -> str:
    return _RENAMED.get(setting, SETTINGS[setting].snake if setting in SETTINGS else setting)
