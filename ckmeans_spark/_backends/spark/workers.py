"""Keep the fixed cost of a Python task small. Runs on executors."""

import gc
import sys

_frozen_modules = 0


def spare_modules_from_collection() -> None:
    """Leave what this worker has imported out of all later garbage collections.

    Spark collects garbage after every task, and walking the objects of NumPy, PyArrow and pandas
    takes about 50 ms of that. They live as long as the worker does. A frozen object is still freed
    when its last reference goes, so only the cycles alive at this moment are kept for good.
    """
    global _frozen_modules
    if len(sys.modules) > _frozen_modules:
        _frozen_modules = len(sys.modules)
        gc.freeze()
