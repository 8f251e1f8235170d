"""Records what each signer of tests/sdks makes of some requests: `python tests/vectors/record.py [Name ...]`.

Run it in the environment that `make test-sdks` sets up. It fails if an SDK opens a socket. The same versions
always give the same files.
"""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from random import Random
from urllib.parse import quote

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent))

from sdks import REGISTRY, Request  # noqa: E402
from sdks.messages import FORM, JSON  # noqa: E402
from sdks.offline import offline  # noqa: E402

# The last second of a year and a day with one digit are where date formats go wrong.
TIMES = [1767225599.875, 1772694245.0, 1781234567.25, 1790000000.5]
SEGMENT = quote("Blå bär")
PAIRS = [
    ("sort", "name,-date"),
    ("Limit", "20"),
    ("city", "São Paulo"),
    ("id", "9"),
    ("id", "10"),
    ("expr", "1+1=2&50%/~*"),
    ("after", ""),
]
DOCUMENT = {"title": "Smörgås 東京", "count": 3, "tags": ["a&b", None]}

# Method, path, parameters and content type. A signer gets the first four that it can express.
SHAPES = [
    ("GET", "/v2/status", [], None),
    ("GET", f"/v2/shelves/{SEGMENT}/books", PAIRS, None),
    ("POST", "/v2/books", [], JSON),
    ("PUT", "/v2/books/7", PAIRS[:2], FORM),
    ("POST", "/v2/books", PAIRS[:2], FORM),
    ("DELETE", "/v2/books/7", PAIRS[:2], None),
    ("POST", "/v2/books/7/renew", [], None),
    ("POST", "/v2/search", PAIRS, None),
    ("GET", "/v2/books/", PAIRS[:2], None),
    ("POST", "/v2/loans", [], FORM),
    ("POST", "/v2/loans", [], JSON),
    ("POST", "/v2/returns", [], JSON),
    ("POST", "/v2/loans/7/renew", [], None),
]


def usable(limits, pairs):
    pairs = [pair for pair in pairs if limits.allows_pair(*pair)]
    return pairs if limits.repeated_names else list(dict(pairs).items())


def requests_for(name):
    limits, found = REGISTRY[name].limits, []
    for method, path, pairs, content_type in SHAPES:
        if limits.paths:
            path = limits.paths[len(found) % len(limits.paths)].replace("{}", SEGMENT)
        query = limits.encode(usable(limits, pairs)) if method in limits.query_on else ""
        bodies = {JSON: limits.dumps(DOCUMENT), FORM: limits.encode(usable(limits, PAIRS[2:]))}
        # The first case is bare.
        headers = dict(limits.headers) if found else {}
        if content_type or limits.bodiless_type:
            headers["Content-Type"] = content_type or limits.bodiless_type
        url = f"https://api.example.com{path}{query and '?' + query}"
        nonce = limits.draw_nonce(Random(len(found)))
        request = Request(method, url, headers, bodies.get(content_type, ""), TIMES[len(found)], nonce)
        if limits.allows(request):
            found.append(request)
        if len(found) == len(TIMES):
            break
    assert len(found) >= 3, f"{name} can express too few of the shapes"
    return found


def record(name):
    signer = REGISTRY[name]
    about = {"package": signer.package, "version": signer.version, "written_by": signer.written_by}
    recorded = {
        "signer": about | ({"note": signer.note} if signer.note else {}),
        "credentials": signer.credentials,
        "cases": [
            {"request": asdict(each), "sent": asdict(signer.sign(each))} for each in requests_for(name)
        ],
    }
    text = json.dumps(recorded, indent=2, ensure_ascii=False) + "\n"
    (HERE / f"{name}.json").write_bytes(text.encode())


if __name__ == "__main__":
    with offline():
        for name in sys.argv[1:] or REGISTRY:
            record(name)
