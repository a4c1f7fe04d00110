"""The built-in models. They are written as users write theirs, and get no special treatment."""

from collections.abc import Callable

from jaxweb.models.catalogue.allee import allee, allee_chain, allee_pair
from jaxweb.models.catalogue.chains import chemostat_chains, may_leonard, parallel_chains
from jaxweb.models.catalogue.competition import fu
from jaxweb.models.catalogue.delayed import delayed_predator, hutchinson, mackey_glass
from jaxweb.models.catalogue.generalist import (
    gsp,
    gsp_chain,
    gsp_two_prey,
    gsp_two_prey_leslie,
    gsp_web,
)
from jaxweb.models.catalogue.maps import flour_beetle, henon, host_parasitoid, logistic, ricker
from jaxweb.models.catalogue.omnivores import (
    intraguild,
    intraguild_generalist,
    omnivory,
    omnivory_dimensional,
)
from jaxweb.models.catalogue.validation import (
    duffing,
    hastings_powell,
    lorenz,
    rossler,
    van_der_pol,
)
from jaxweb.models.definition import Model

__all__ = ["CATALOGUE", "FAMILIES", "allee", "gsp_chain"]

# Models of any size, loaded as "gsp_chain(5)".
FAMILIES: dict[str, Callable[[int], Model]] = {"gsp_chain": gsp_chain}

CATALOGUE: dict[str, Model] = {
    model.name.partition("(")[0]: model
    for model in (
        fu,
        omnivory,
        omnivory_dimensional,
        intraguild,
        intraguild_generalist,
        parallel_chains,
        chemostat_chains,
        may_leonard,
        gsp,
        gsp_chain(4),
        gsp_web,
        gsp_two_prey,
        gsp_two_prey_leslie,
        allee_pair,
        allee_chain,
        lorenz,
        rossler,
        duffing,
        van_der_pol,
        hastings_powell,
        logistic,
        henon,
        ricker,
        flour_beetle,
        host_parasitoid,
        hutchinson,
        mackey_glass,
        delayed_predator,
    )
}
