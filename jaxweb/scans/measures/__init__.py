"""What a scan can measure. Each measure is one `Measure`, in its own file, and is listed here."""

from jaxweb.scans.measures.attractor import Attractor
from jaxweb.scans.measures.floquet import Floquet
from jaxweb.scans.measures.lyapunov import KaplanYorke, Lyapunov
from jaxweb.scans.measures.maxima import Maxima
from jaxweb.scans.measures.measure import OF_EVERY_RUN, Measure, Variable
from jaxweb.scans.measures.regime import RegimeMeasure
from jaxweb.scans.measures.rotation import Rotation
from jaxweb.scans.measures.sali import Sali
from jaxweb.scans.measures.sections import Section, Stroboscopic
from jaxweb.scans.measures.sensitivity import Sensitivity
from jaxweb.scans.measures.spikes import Spikes
from jaxweb.scans.measures.statistics import Statistics

# A store names its measures in this order, so a new one goes at the end.
MEASURES: tuple[type[Measure], ...] = (
    Lyapunov,
    RegimeMeasure,
    Rotation,
    Spikes,
    Floquet,
    Sensitivity,
    Statistics,
    KaplanYorke,
    Sali,
    Maxima,
    Section,
    Stroboscopic,
    Attractor,
)

# In the order of a table's columns.
VARIABLES: dict[str, Variable] = OF_EVERY_RUN | {
    name: variable
    for measure in sorted(MEASURES, key=lambda kind: kind not in (Lyapunov, KaplanYorke))
    for name, variable in measure.variables.items()
}
