"""The adapter for httpx, and for its fork httpx2.

One call involves three kinds of `Request`:

- `callers_request` is the one that the user built. It never gets our headers, so the user can send it again.
- `outgoing` is the one that httpx sends for a hop, and it is signed. For the first hop it is
  `first_outgoing`, a copy of the caller's. For a redirect, httpx builds it.
- `before_hooks` is a hop's request with no signature, as it was before any hook or transport changed it. The
  retry is copied from this one, because the hooks and the transport will make their changes again.

One call also involves two backends, which say how to wait:

- `flow_backend` fits the auth flow that is running: `SYNC` in `sync_auth_flow`, `ASYNC` in `async_auth_flow`.
- `client_backend` fits the client that sends the request, and so our event hooks.

The two differ only if the user's own auth wraps ours, and runs `sync_auth_flow` on an `AsyncClient`.
"""

from .auth import HttpxAuth as HttpxAuth
