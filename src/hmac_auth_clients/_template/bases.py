"""The bases of the templates that have a name: a vendor's, and a webhook sender's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

from .._core.body import Body
from .._core.request import RequestView
from .._core.settings import Secret
from .._schemes.signature import Claim, Signature
from .template import Template


class NamedTemplate(Template):
    """A template whose subclass states the rules, and takes only credentials and a few options.

    The subclass declares `window`, `retry_on` and the like in its class body, where a user can override them.
    """

    optional_variables: ClassVar[Mapping[str, str]] = {}
    secret_arguments: ClassVar[Sequence[str]] = ("secret",)

    def _set_options(self, **options: object) -> None:
        """Here these are only `Template`'s defaults, so the attributes of the class win."""
        self._set_unless_declared(**options)


def listed_secrets(secret: Secret | Sequence[Secret]) -> Sequence[Any]:
    return secret if isinstance(secret, list | tuple) else [secret]


class Variant(Template):
    """The owner's rules with another secret or digest. It uses the owner's `mac`, which may be overridden."""

    def __init__(self, owner: Template, secret: Secret, **rules: Any) -> None:
        self._owner = owner
        super().__init__(secret, **rules)

    def mac(self, *parts: bytes | Body, **options: Any) -> bytes:
        # An override may take no `key` argument, so it is run on a copy of the owner that has this secret.
        owner = object.__new__(type(self._owner))
        vars(owner).update(vars(self._owner), _keyed=self._keyed)
        return owner.mac(*parts, **options)


class WebhookTemplate(NamedTemplate):
    """Takes one secret, or a list of them during a rotation. The first signs, and any verifies."""

    def __init__(self, secret: Secret | Sequence[Secret], **rules: Any) -> None:
        first, *others = listed_secrets(secret) or [""]
        super().__init__(first, **rules)
        self._others = [Variant(self, other, **rules) for other in others]

    def read(self, request: RequestView) -> Claim:
        claims = [super().read(request), *(other.read(request) for other in self._others)]
        return replace(
            claims[0],
            expected=[claim.expected[0] for claim in claims],
            key_tags=[each.key_tag for each in (self, *self._others)],
        )

    def _build_with_each_secret(self, request: RequestView, timestamp: float, nonce: str) -> list[Signature]:
        """For a sender whose header lists a signature for each secret."""
        return [Template.build(each, request, timestamp, nonce) for each in (self, *self._others)]
