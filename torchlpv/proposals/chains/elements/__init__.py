"""The elements that a chain can have. A new one is a file in this folder and an entry in `ELEMENTS`."""

from torchlpv.proposals.chains.element import Element
from torchlpv.proposals.chains.elements.backlash import Backlash
from torchlpv.proposals.chains.elements.clipping import Clipping
from torchlpv.proposals.chains.elements.curves import Curve, FeedbackCurve, SensorCurve
from torchlpv.proposals.chains.elements.dead_zone import DeadZone
from torchlpv.proposals.chains.elements.friction import Friction
from torchlpv.proposals.chains.elements.hysteresis import InputHysteresis, MechanicalHysteresis
from torchlpv.proposals.chains.elements.product import Product
from torchlpv.proposals.chains.elements.rate_limit import RateLimit
from torchlpv.proposals.chains.elements.rectifier import Rectifier
from torchlpv.proposals.chains.elements.storage import Storage

ELEMENTS: tuple[type[Element], ...] = (
    Curve,
    SensorCurve,
    FeedbackCurve,
    Clipping,
    DeadZone,
    Rectifier,
    Friction,
    InputHysteresis,
    MechanicalHysteresis,
    Backlash,
    RateLimit,
    Storage,
    Product,
)
