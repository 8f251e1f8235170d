"""Signs the requests of a call, for any HTTP client, and handles clock offsets and changing secrets.

A *call* is one `client.post(...)`. It is made of *hops*, each a request that goes to a server: the first, one
for each redirect, and at most one retry. A client's adapter starts a `Call`, and tells it what happens:

    await call.sign(request, backend)   A hop is about to be sent. Call this again after any wait, and the
                                        signature is kept if it is still good.
    call.left_origin()                  Call this in place of `sign` for a hop to another origin.
                                        `Hop.sign` calls the right one of the two for the adapters.
    call.sent()                         The hop has gone to the network. Not every client can tell.
    call.received(status, headers)      An answer has come.
    await call.judge(answer, ...)       If `call.needs_verdict`, pass the answer with the start of its body.
                                        When this returns True, send the same hop again. Either way,
                                        `call.refusal` then holds any diagnosis, for `why_refused`.
    call.end_turn()                     No retry or redirect is sure to follow, or the hop has failed.
    call.ended()                        The call is over, so a refusal that has stood is logged.

Some HTTP clients need more. If a layer below the auth may resend a request, `call.received_below(status)`,
`call.lost_the_body()` and `call.failed_to_connect()` report what became of each copy (`copies.py`).
`call.received_unseen()` reports a redirect that the client did not show us. `call.pinned_to(address)` reports
that a transport has replaced the host's name with its address. A call follows one request at a time, so where
a request can be sent twice at once, each copy gets a `call.fork()`. Where the program can keep a request and
send it later, each send begins with `call.begin_a_send(backend)`, and leaves `call.for_another_send()`
on the request. If the call has a `turn`, the adapter also tells that when the request waits for a connection,
and when it begins to connect (`turns.py`).

`states.py` gives the order in which these steps may come. That order ensures that:

- A signature that may have reached the vendor is given out again only to stop a second payment.
- Nothing is signed, retried or learnt once a call has left its origin, even if a redirect leads back.

The signer sees only the requests that the HTTP client shows to our hooks, and a client's next release may
stop showing one. So an adapter never relies on being called to *remove* our headers from the request that
follows a redirect. The adapter takes the headers off the request that was redirected, before the client can
copy them, or else it raises an error. If the client then skips one of our hooks, the new request goes out
unsigned, and no signature leaks to another origin.
"""
