"""Connect to a Dask scheduler, or say why not."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from ase_ehtb.calculators.ehtb import EHTB
from ase_ehtb.errors import ParameterError, warn

_CONNECT = 15  # seconds to wait for a scheduler


def connect(address: str) -> Any:
    """Return a Dask client for the scheduler at `address`. The caller closes it."""
    if not isinstance(address, str) or not address.strip():  # Dask would start its own cluster
        raise ParameterError(
            f"A scheduler's address is text such as tcp://127.0.0.1:8786, not {address!r}."
        )
    try:
        from distributed import Client
    except ImportError:
        raise ParameterError(
            "A scheduler needs Dask. Install it with: pip install 'ase-ehtb[dask]'"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ParameterError(
            f"No Dask scheduler answers at {address} ({error}). Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from error
    if not client.nthreads():
        warn(f"The scheduler has no workers yet. Start some with `dask worker {address}`.")
    return client


@contextmanager
def attached(calc: EHTB, address: str | None) -> Iterator[None]:
    """Let `calc` compute on the cluster at `address`, if there is one, inside the block."""
    if address is None:
        yield
        return
    with closing(connect(address)) as client:
        calc.set(executor=client)
        yield
