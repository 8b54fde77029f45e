"""Empty base classes, through which editors and mypy see the stages' generated methods.

The Params, getters and setters are made from the settings when the package is imported. The stub
beside this file declares them. `make generate` writes it.
"""


class Getters:
    """The Params that every stage has, and their getters."""


class KMeansGetters:
    """The further ones of k-means."""


class FuzzyGetters:
    """The further ones of graded memberships."""


class KMeansSetters:
    """The constructor and the setters of `ConstrainedKMeans`."""


class FuzzySetters:
    """The constructor and the setters of `ConstrainedFuzzyCMeans`."""


class KMeansModelSetters:
    """The setters of `ConstrainedKMeansModel`."""


class FuzzyModelSetters:
    """The setters of `ConstrainedFuzzyCMeansModel`."""
