"""The Params of the estimators and the models, made from the declared settings."""

from collections.abc import Callable, Collection, Iterable
from typing import TYPE_CHECKING, Any, ClassVar

from pyspark.ml.param import Param, Params

from .._options import Options
from .._settings import CONSTRAINT_SETTINGS, GRADED_SETTINGS, SETTINGS


class StageParams(Params):
    """Has a Param and a getter, such as `maxSize` and `getMaxSize`, for each of `_defaults`."""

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

    def _options(self, without: Collection[str] = ()) -> Options:
        given = {name: self._value(name) for name in SETTINGS if name != "k" or self.isSet(name)}
        given = {
            name: value
            for name, value in given.items()
            if value is not None and name not in without
        }
        return Options.of(given, self._graded)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


def _defaults(left_out: Iterable[str]) -> dict[str, Any]:
    return {name: setting.default for name, setting in SETTINGS.items() if name not in left_out}


class KMeansParams(StageParams):
    _defaults = _defaults(GRADED_SETTINGS)
    _graded = False


class FuzzyParams(StageParams):
    # Graded memberships settle in smaller steps than labels do.
    _defaults = _defaults((*CONSTRAINT_SETTINGS, "split")) | {"maxIter": 100}
    _graded = True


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


def _declare(owner: type, name: str) -> None:
    setting = SETTINGS[name]
    setattr(owner, name, Param(Params._dummy(), name, setting.doc, setting.convert))
    _attach(owner, "get", name, lambda self: self._value(name))


for _owner in (KMeansParams, FuzzyParams):
    for _name in _owner._defaults:
        _declare(_owner, _name)
