"""Keeps the pickles of earlier releases loadable.

A pickle names each class by its module, and some of those modules are gone. Importing this file puts a
placeholder for each of them in `sys.modules`.
"""

import importlib
import sys
from types import ModuleType
from typing import Any

from ._core.clock import Clock
from ._core.tracebacks import holds_secrets
from ._retry.clock_offset import ClockOffset
from ._retry.rejections import Rejection
from ._signer.config import AuthConfig, _restore_auth

# Each module that is gone, with the names that old pickles look for in it. A name with no dot is found in the
# package itself. A dotted name gives the object's present path inside the package.
_MOVED = {
    "_clients.base": ["_core.clients.WrongClient"],
    "_clients.requests_adapter": ["SigningAdapter"],
    "_clients.requests_request": ["_clients.requests.request.SignedRequest"],
    "_clients.requests_response": ["_clients.requests.response._AfterRejection"],
    "_receiving.keyring": ["Tenants", "_old_pickles.Keyring", "_old_pickles._Shelf"],
    "_schemes.aws": ["AwsSigV4"],
    "_schemes.base": ["Claim", "Scheme", "Signature", "_old_pickles._rebuild"],
    "_schemes.claim": ["Claim"],
    "_schemes.edgegrid": ["EdgeGrid"],
    "_schemes.fields": ["SortedHeaders", "SortedParams"],
    "_schemes.hawk": ["Hawk"],
    "_schemes.language": ["Stamp", "_template.message.SecretPart"],
    "_schemes.message_signatures": ["MessageSignatures"],
    "_schemes.oauth1": ["OAuth1"],
    "_schemes.rejections": ["Rejection", "_old_pickles.UsualRejection"],
    "_schemes.standard_webhooks": ["StandardWebhooks"],
    "_schemes.template": ["Template"],
    "_schemes.vendors": ["Blokko", "Bloonio", "Bluefin", "KeyAux"],
    "_signer.clocks": ["_old_pickles.Belief", "_old_pickles.Clocks"],
    "_signer.signer": ["_old_pickles.Signer"],
    "_signer.stamps": ["_old_pickles.SharedStamps"],
}


# Below are replacements for the classes and functions that are gone, but that old pickles still name. Each
# replacement takes the pickled data and produces the object that the present code expects.


@holds_secrets
def _rebuild(kind: type, args: list[Any], options: dict[str, Any]) -> object:
    return kind(*args, **options)


class _Attributes:
    """Takes the pickled attributes of a removed class whose methods are no longer needed."""


Belief = ClockOffset
Clocks = _Attributes  # `Signer.__setstate__` takes the clock and the offsets from this object
Keyring = _Shelf = _Attributes  # an unpickled verifier drops these and rebuilds its index of keys


def SharedStamps(ledger: object) -> object:
    return ledger


class Signer(AuthConfig):
    """Converts the settings in an old pickle of an auth object, such as `HttpxAuth`, into an `AuthConfig`."""

    def __setstate__(self, old: dict[str, Any]) -> None:
        clocks = vars(old["clocks"])
        if "_offsets" in clocks:  # pickle format version 1 stores each clock offset as a bare number
            clock, offsets = (
                clocks["_local"],
                {key: (seconds,) for key, seconds in clocks["_offsets"].items()},
            )
        else:
            clock, offsets = clocks["local"], clocks["_beliefs"]
        arguments = {name: old[name] for name in ("retry", "max_body", "on_event", "nonce")} | {
            "scheme": old["source"],
            "clock": clock.option if isinstance(clock, Clock) else clock,
            "origins": None if old["_origins"] is None else list(map(str, old["_origins"])),
            "ledger": old["shared"],
        }
        vars(self).update(vars(_restore_auth(arguments, offsets)))


class UsualRejection(Rejection):
    """The class that old pickles name for a retry rule that matches any common "stale" or "replay" message.

    Such a rule is now a plain `Rejection` with `is_usual` set. Those pickles lack that attribute, so this
    class supplies it. Otherwise the unpickled rule would match only the one example message that it stores.
    """

    is_usual = True


class _OldModule(ModuleType):
    """A placeholder for a module that is gone. It imports each name only when a pickle asks for that name."""

    def __init__(self, name: str, paths: list[str]) -> None:
        super().__init__(name)
        self._paths = {path.rpartition(".")[2]: path for path in paths}

    def __getattr__(self, name: str) -> object:
        if name not in self._paths:
            raise AttributeError(name)
        module = f"{__package__}.{self._paths[name]}".rpartition(".")[0]
        return getattr(importlib.import_module(module), name)


for _module, _paths in _MOVED.items():
    sys.modules[f"{__package__}.{_module}"] = _OldModule(f"{__package__}.{_module}", _paths)
