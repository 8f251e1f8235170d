"""The items API behind Authlib's OAuth 1.0a resource protector."""

import hashlib
import sys
from types import SimpleNamespace

import flask
from authlib.integrations.flask_oauth1 import ResourceProtector

port, key_id, secret = sys.argv[1:]
client = SimpleNamespace(get_client_secret=lambda: secret)
token = SimpleNamespace(get_oauth_token_secret=lambda: "token secret&")
nonces, done = set(), []


def is_used(*nonce):
    was_seen = nonce in nonces
    nonces.add(nonce)
    return was_seen


class RawRequest(flask.Request):
    """Authlib checks `request.url`, which Flask partly decodes. Most escapes would fail from any client."""

    @property
    def url(self):
        return f"http://{self.host}{self.environ['RAW_URI']}"


app = flask.Flask(__name__)
app.request_class = RawRequest
protected = ResourceProtector(
    app,
    query_client=lambda name: client if name == key_id else None,
    query_token=lambda _, name: token if name == "token1" else None,
    exists_nonce=is_used,
)
app.get("/done")(lambda: done)


@app.route("/items/<name>", methods=["GET", "POST", "PUT"])
@protected()
def item(name):
    request = flask.request
    done.append(
        {"name": name, "q": request.args.get("q"), "sha256": hashlib.sha256(request.data).hexdigest()}
    )
    return done[-1]


app.run("127.0.0.1", int(port), load_dotenv=False)
