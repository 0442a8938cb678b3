"""From the options that say where a run happens to a farm."""

import os
from functools import partial
from typing import Any

from othfarm.errors import InputError
from othfarm.farm.dispatch import Farm
from othfarm.runs.options import FarmOptions, positive, whole

_PLACES = ("workers", "scheduler", "cluster")


def farm_for(options: FarmOptions) -> Farm:
    """Nothing starts until the farm is used."""
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    if len(places := [name for name in _PLACES if name in given]) > 1:
        raise InputError(f"give only one of --{' and --'.join(places)}")
    tls = {name[4:]: path_of(value, name) for name, value in given.items() if name.startswith("tls_")}
    wait = positive(given["wait"], "the time to wait") if "wait" in given else None
    if "scheduler" in given:
        from othfarm.farm.remote import remote_cluster

        return Farm(partial(remote_cluster, given["scheduler"], tls, wait), eager=True)
    if "cluster" in given:
        from othfarm.farm.batch import batch_cluster

        return Farm(partial(batch_cluster, path_of(given["cluster"], "cluster"), tls, wait), eager=True)
    if tls or wait:
        raise InputError("--wait and the TLS options go with --scheduler or --cluster")
    if "workers" in given:
        from othfarm.farm.local import local_cluster

        return Farm(partial(local_cluster, whole(given["workers"], "the number of workers", most=1024)))
    return Farm()


def path_of(value: Any, what: str) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{what} must be the path of a file, not {value!r}")
    return str(os.fspath(value))
