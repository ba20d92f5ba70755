"""How long a machine has left, learnt from the lives of its class, and how it stands among its siblings.

scikit-learn is imported only when lives are learnt from.
"""

from detectors.outlook.ageing import AgeLaw, fit_age
from detectors.outlook.conditions import Conditions, fit_conditions
from detectors.outlook.curves import Curves, grid_for
from detectors.outlook.held_out import HeldOut
from detectors.outlook.learning import Learnt, learn
from detectors.outlook.lives import Lives
from detectors.outlook.siblings import Standing, standing_among

__all__ = [
    "AgeLaw",
    "Conditions",
    "Curves",
    "HeldOut",
    "Learnt",
    "Lives",
    "Standing",
    "fit_age",
    "fit_conditions",
    "grid_for",
    "learn",
    "standing_among",
]
