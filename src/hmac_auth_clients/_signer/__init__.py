"""The signer: a call's state, unique timestamps, clock offsets and rotation. It knows no HTTP client.

A *call* is one `client.post(...)`. It is made of *hops*, each a request that goes to a server: the first, one
for each redirect, and at most one retry. A client's adapter starts a `Call`, and tells it what happens:

    await call.sign(request, backend)   A hop is about to be sent. Say it again after any wait: a signature
                                        that is still good is kept. `Hop.sign` does this for the adapters.
    call.left_origin()                  In place of that, for a hop to another origin. `Hop.sign` again.
    call.sent()                         The hop has gone to the network. Not every client can tell.
    call.received(status, headers)      An answer has come.
    await call.judge(answer, backend)   If `call.needs_verdict`: here is the start of its body. When this
                                        returns True, send the same hop again.

Some clients need more. `call.sent_again()` and `call.received_unseen()` report what a client did out of our
sight, and `call.pinned_to(address)` that a transport has resolved the host. A call follows one hop at a time,
so where a request can be sent twice at once, each copy gets a `call.fork()`.

`states.py` has the order in which these may come. It ensures that:

- A signature that may have reached the vendor is never given out again.
- Nothing is signed, retried or learnt once a call has left its origin, even if a redirect leads back.

The signer can only judge the hops that it is shown, and a client's next release may stop showing one. So an
adapter never relies on being called to *remove* our headers from a new hop. It takes them off the hop that
was redirected, before the client can copy them, or it raises. A missed step then costs an unsigned hop.
"""
