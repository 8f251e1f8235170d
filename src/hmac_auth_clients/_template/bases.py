"""Base classes for the templates that the library ships, such as `Binance` and `Stripe`."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from .._core.body import Body
from .._core.request import RequestView
from .._core.settings import Secret
from .._schemes.signature import Signature
from .template import Template


class NamedTemplate(Template):
    """The base of a template for one vendor, whose constructor takes only credentials and a few options.

    The subclass passes the vendor's rules to `Template.__init__`. It declares `window`, `retry_on` and the
    like in its class body, so that a user can override them in a further subclass.
    """

    optional_variables: ClassVar[Mapping[str, str]] = {}
    secret_arguments: ClassVar[Sequence[str]] = ("secret",)

    def _set_options(self, **options: object) -> None:
        """Set only the options that no subclass declares as class attributes.

        A vendor's class declares options such as `window` in its class body, and does not pass them to
        `Template.__init__`. Setting that constructor's defaults on the instance would hide those values.
        """
        self._set_unless_declared(**options)


class Variant(Template):
    """A helper template that applies the rules of another template, its owner, with another digest.

    It signs through the owner's `mac` method, so that a subclass's override of `mac` applies here too.
    """

    def __init__(self, owner: Template, secret: Secret | Sequence[Secret], **rules: Any) -> None:
        self._owner = owner
        super().__init__(secret, **rules)

    def mac(self, *parts: bytes | Body, **options: Any) -> bytes:
        # A subclass's override of `mac` might not accept a `key` argument, so this variant's secret can't be
        # passed in. The override is instead run on a copy of the owner whose `_keyed`, the HMAC object that
        # holds the secret and the digest, is this variant's.
        owner = object.__new__(type(self._owner))
        vars(owner).update(vars(self._owner), _keyed=self._keyed)
        return owner.mac(*parts, **options)


class WebhookTemplate(NamedTemplate):
    """The base of a template for a sender of webhooks.

    It takes one secret, or a list of secrets during a rotation. The first secret signs, and a request that is
    signed with any of the secrets verifies.
    """

    def _build_with_each_secret(self, request: RequestView, timestamp: float, nonce: str) -> list[Signature]:
        """Sign the request once with each secret.

        While a secret is being replaced, a sender such as Stripe lists all these signatures in one header, so
        that a receiver can verify with either the old secret or the new one.
        """
        return [Template.build(each, request, timestamp, nonce) for each in self._for_each_secret()]
