"""Signing the calls of httpx, and of its fork httpx2.

One call may send several requests, called hops: the first request, any redirects, and at most one retry with
a fresh signature. The code in this folder names three kinds of `Request`:

- `callers_request` is the request that httpx gives the auth flow, normally the one that the user built. It
  never gets our signature headers, so the user can send it again.
- `outgoing` is the request that httpx sends for a hop, and the one that we sign. For the first hop it is
  `first_outgoing`, a copy of `callers_request`. For a redirect, httpx builds it. For the retry, we do.
- `before_hooks` is a hop's request without our signature headers, as it was before any event hook or
  transport changed it. The retry is copied from `before_hooks`, because the hooks and the transport will make
  their changes again.

One call also involves two backends, which say whether to wait by blocking or by awaiting:

- `flow_backend` fits the auth flow that is running: `SYNC` in `sync_auth_flow`, `ASYNC` in `async_auth_flow`.
- `client_backend` fits the client that sends the request, which is what runs our event hooks. It is `ASYNC`
  for an `AsyncClient`. For any other client, or if we can't find the client, it is `flow_backend`.

So the two differ only if the user's own auth wraps ours, and runs `sync_auth_flow` on an `AsyncClient`.
"""

from .auth import HttpxAuth as HttpxAuth
