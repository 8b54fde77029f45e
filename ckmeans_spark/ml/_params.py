"""The Params of the estimator and the model, made from the declared settings."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from pyspark.ml.param import Param, Params

from .._settings import SETTINGS, Options


class KMeansParams(Params):
    """Has a Param and a getter, such as `maxSize` and `getMaxSize`, for each setting."""

    def __init__(self) -> None:
        super().__init__()
        self._setDefault(**{name: setting.default for name, setting in SETTINGS.items()})

    def _value(self, name: str) -> Any:
        return self.getOrDefault(self.getParam(name))

    def _assign_params(self, values: dict[str, Any]) -> None:
        for name, value in values.items():
            if value is None:
                self.clear(self.getParam(name))
            else:
                self._set(**{name: value})

    def _options(self) -> Options:
        given = {name: self._value(name) for name in SETTINGS if name != "k" or self.isSet(name)}
        return Options.of({name: value for name, value in given.items() if value is not None})

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


def _attach(owner: type, verb: str, name: str, method: Callable[..., Any]) -> None:
    method.__name__ = verb + name[0].upper() + name[1:]
    method.__doc__ = f"{verb.title()} `{name}`. {SETTINGS[name].doc}"
    setattr(owner, method.__name__, method)


def add_setters(owner: type, names: Iterable[str]) -> None:
    def setter(name: str) -> Callable[..., Any]:
        def method(self: KMeansParams, value: Any) -> KMeansParams:
            self._assign_params({name: value})
            return self

        return method

    for name in names:
        _attach(owner, "set", name, setter(name))


def _declare(name: str) -> None:
    setting = SETTINGS[name]
    setattr(KMeansParams, name, Param(Params._dummy(), name, setting.doc, setting.convert))
    _attach(KMeansParams, "get", name, lambda self: self._value(name))


for _name in SETTINGS:
    _declare(_name)
