"""Pickles a scan for another machine, which has jaxweb but none of the user's files."""

import os
import sys
import sysconfig
from types import ModuleType

import cloudpickle

from jaxweb.errors import InputError, brief

_STANDARD_LIBRARY = sysconfig.get_path("stdlib") + os.sep


def pickled(value: object) -> bytes:
    """Functions from the user's own modules travel whole, and installed ones by name."""
    registered = cloudpickle.list_registry_pickle_by_value()
    users_modules = [
        module
        for name, module in list(sys.modules.items())
        if name not in registered and _is_users(name, module)
    ]
    for module in users_modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        raise InputError(
            f"The model cannot be sent to the cluster: {brief(error)}. Keep open files, locks and "
            "connections out of what it uses."
        ) from error
    finally:
        for module in users_modules:
            cloudpickle.unregister_pickle_by_value(module)


def _is_users(name: str, module: object) -> bool:
    if not isinstance(module, ModuleType):
        return False
    facts = vars(module)  # getattr would wake a lazy module
    file = str(facts.get("__file__"))
    return (
        facts.get("__name__") == name
        and file.lower().endswith(".py")
        and name.partition(".")[0] not in ("jaxweb", "jaxweb_kernels")
        and not file.startswith(_STANDARD_LIBRARY)
        and not {"site-packages", "dist-packages"} & set(file.split(os.sep))
    )
