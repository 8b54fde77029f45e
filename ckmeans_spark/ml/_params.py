"""The Params of the estimators and the models, made from the declared settings."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from inspect import Parameter, Signature, cleandoc
from typing import Any, ClassVar

from pyspark.ml.param import Param, Params
from pyspark.sql import DataFrame

from .._backends.spark.columns import has_column, require_free
from .._core.errors import RowError
from .._core.threads import threads
from .._settings.catalog import OPTIONAL_COLUMNS, SETTINGS, defaults_of
from ._typed import FuzzyGetters, Getters, KMeansGetters


class StageParams(Params, Getters):
    """A stage with a Param and a getter, such as `maxSize` and `getMaxSize`, for each setting."""

    _defaults: ClassVar[dict[str, Any]]
    _graded: ClassVar[bool]

    def __init__(self) -> None:
        super().__init__()
        self._setDefault(**self._defaults)

    def _value(self, name: str) -> Any:
        """Return a setting's value: None if this kind of stage does not have it."""
        return self.getOrDefault(self.getParam(name)) if name in self._defaults else None

    def _assign_params(self, values: dict[str, Any]) -> None:
        for name, value in values.items():
            if value is None:
                self.clear(self.getParam(name))
            else:
                self._set(**{name: value})

    def _given(self) -> dict[str, Any]:
        """Return the settings that were set."""
        return {param.name: value for param, value in self._paramMap.items()}

    @contextmanager
    def _checking(self, frame: DataFrame) -> Iterator[None]:
        """Refuse a clashing output column first, and name any bad row that the block finds."""
        for name in ("predictionCol", "membershipCol"):
            if (column := self._value(name)) is not None:
                require_free(frame, column, f"Drop it, or set <<{name}>> to another name.")
        try:
            with threads():
                yield
        except RowError as error:
            raise error.at(f"Row {error.position} of column {self.getFeaturesCol()!r}") from None


class KMeansParams(StageParams, KMeansGetters):
    """The Params of k-means and its model."""

    _defaults, _graded = defaults_of(graded=False), False


class FuzzyParams(StageParams, FuzzyGetters):
    """The Params of graded memberships and their model."""

    _defaults, _graded = defaults_of(graded=True), True


def absent_columns(settings: Mapping[str, Any], frame: DataFrame) -> list[str]:
    """Return the optional columns of a model that the frame lacks. MLlib does so for weights."""
    named = (setting for setting in OPTIONAL_COLUMNS if setting in settings)
    return [setting for setting in named if not has_column(frame, settings[setting])]


def _attach(owner: type, verb: str, name: str, method: Callable[..., Any]) -> None:
    method.__name__ = verb + name[0].upper() + name[1:]
    method.__doc__ = f"{verb.title()} `{name}`. {SETTINGS[name].doc}"
    setattr(owner, method.__name__, method)


def add_setters(owner: type[StageParams], names: Iterable[str]) -> None:
    def setter(name: str) -> Callable[..., Any]:
        def method(self: StageParams, value: Any) -> StageParams:
            self._assign_params({name: value})
            return self

        return method

    for name in owner._defaults.keys() & names:
        _attach(owner, "set", name, setter(name))


def add_signature(owner: Any) -> None:
    """Show an estimator's Params as keyword arguments, and list them in its docstring."""
    keywords = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=default)
        for name, default in owner._defaults.items()
    ]
    owner.__signature__ = Signature(keywords)

    def __init__(self: Any, **params: Any) -> None:
        super(owner, self).__init__(**params)

    def setParams(self: Any, **params: Any) -> Any:
        """Set Params by name, and return this estimator. None clears one."""
        return self._set_params(params)

    for method in (__init__, setParams):
        receiver = Parameter("self", Parameter.POSITIONAL_OR_KEYWORD)
        vars(method)["__signature__"] = Signature([receiver, *keywords])
        setattr(owner, method.__name__, method)
    entries = (
        SETTINGS[name].documented(name, default) for name, default in owner._defaults.items()
    )
    owner.__doc__ = cleandoc(owner.__doc__ or "").replace("{parameters}", "\n".join(entries))


def _declare(owner: type, name: str) -> None:
    setting = SETTINGS[name]
    setattr(owner, name, Param(Params._dummy(), name, setting.doc, setting.convert))
    _attach(owner, "get", name, lambda self: self._value(name))


for _owner in (KMeansParams, FuzzyParams):
    for _name in _owner._defaults:
        _declare(_owner, _name)
