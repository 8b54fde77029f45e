"""The constraints, one to a file. `base.Constraint` says what each can do. Runs on executors."""

from .apart import Apart
from .balances import Balances
from .base import Constraint
from .categories import Categories
from .contiguity import Contiguity
from .fixed import FixedCenters
from .group import Groups
from .link import Links
from .load import Loads
from .means import MeanBounds
from .move_penalty import MovePenalty
from .outliers import Outliers
from .pin import Pins
from .quota import Quotas
from .radius import Radius
from .seed_labels import Seeds
from .territories import Territories

# A problem is set up in this order, so each one sees what those before it have done.
CONSTRAINTS: tuple[type[Constraint], ...] = (
    FixedCenters,
    Loads,
    Links,
    Outliers,
    Pins,
    MovePenalty,
    Balances,
    MeanBounds,
    Quotas,
    Categories,
    Apart,
    Contiguity,
    Territories,
    Seeds,
    Groups,
    Radius,  # It stays last, as its penalty must exceed every other cost.
)
