"""A new user's first lines: a .env file, credentials in the wrong places, and the wrong object as auth."""

import asyncio
import inspect
import pickle
import pydoc
import subprocess
import sys
from pathlib import Path

import aiohttp
import httpx
import pytest
import requests
from dotenv import dotenv_values
from pydantic import SecretBytes, SecretStr

from hmac_auth_clients import AwsSigV4, Bloonio, ConfigError, KeyAux, StandardWebhooks

from support.checkers import APP_SECRET, KEY_ID, SECRET, WEBHOOK_SECRET
from support.schemes import BLOONIO, ENVIRONMENTS, SCHEMES

INPUTS = Path(__file__).parents[1] / "cli" / "inputs"
IN_THE_FILES = Bloonio("tnt_bar", "sk_b4r-s3cret-0123456789")


def signature(scheme):
    return scheme.sign("GET", "https://a.test/", timestamp=1700000000, nonce="n")


@pytest.mark.parametrize("name", ["bare_name.env", "cp1252_comment.env"])
@pytest.mark.parametrize("given", [str, Path, lambda path: dotenv_values(path, encoding="cp1252")])
def test_from_env_reads_a_file_whatever_else_is_in_it(name, given):
    assert signature(Bloonio.from_env(given(INPUTS / name))) == signature(IN_THE_FILES)


def test_every_scheme_reads_its_credentials_from_an_env_file(vendor, scheme, tmp_path):
    (tmp_path / ".env").write_text(
        "".join(f"{name}={value}\n" for name, value in ENVIRONMENTS[vendor].items())
    )
    options = {"service": "execute-api"} if vendor == "aws" else {}
    assert signature(type(scheme).from_env(tmp_path / ".env", **options)) == signature(scheme)


def test_the_file_wins_and_the_environment_supplies_what_it_lacks(tmp_path, monkeypatch):
    (tmp_path / ".env").write_text(f"RELAY_TENANT_ID={KEY_ID}\nOTHER='never closed\n")
    monkeypatch.setenv("RELAY_TENANT_ID", "other")
    monkeypatch.setenv("RELAY_TENANT_SECRET", SECRET)
    assert signature(Bloonio.from_env(tmp_path / ".env")) == signature(BLOONIO)


@pytest.mark.parametrize(
    ("source", "cure"),
    [
        (None, r"RELAY_TENANT_ID is not set.*from_env\('.env'\)"),
        ({"RELAY_TENANT_ID": None}, "RELAY_TENANT_ID is not set"),
        ("other.env", "RELAY_TENANT_ID is not set; add it to other.env"),
        ("absent.env", "can't read absent.env"),
    ],
)
def test_a_missing_variable_names_the_file_or_how_to_give_one(tmp_path, monkeypatch, source, cure):
    monkeypatch.chdir(tmp_path)
    Path("other.env").write_text("DEBUG=1")
    with pytest.raises(ConfigError, match=cure):
        Bloonio.from_env(source)


@pytest.mark.parametrize("text", ["sk_hush", "hush/hush+hush", "RELAY_TENANT_SECRET=hush\nRELAY_ENV=a.b"])
def test_a_secret_given_to_from_env_as_a_path_is_refused_and_not_quoted(text):
    with pytest.raises(ConfigError, match="give the path") as raised:
        Bloonio.from_env(text)
    assert "hush" not in str(raised.value)


def test_a_misspelt_option_is_named_before_a_missing_variable():
    with pytest.raises(TypeError, match="env_file"):
        Bloonio.from_env(env_file=".env")


@pytest.mark.parametrize(
    "swapped",
    [
        lambda: Bloonio("sk_hush", "tnt_bar"),
        lambda: Bloonio("sk_hush", "bar"),
        lambda: Bloonio("hush", SecretStr("tnt_bar")),
        lambda: KeyAux("as_app", app_secret="hk_hush"),
        lambda: AwsSigV4("hush" * 10, "AKIAEXAMPLE", region="r", service="s"),
    ],
)
def test_a_swapped_id_and_secret_are_refused_and_not_quoted(swapped):
    with pytest.raises(ConfigError, match="swapped") as raised:
        swapped()
    assert "hush" not in str(raised.value)


def test_a_secret_may_be_wrapped_by_pydantic():
    for vendor, wrapped in [
        ("bloonio", Bloonio(KEY_ID, SecretStr(SECRET))),
        ("bloonio", Bloonio.from_env({"RELAY_TENANT_ID": KEY_ID, "RELAY_TENANT_SECRET": SecretStr(SECRET)})),
        ("keyaux", KeyAux(SecretBytes(SECRET.encode()), app_secret=SecretStr(APP_SECRET))),
        ("webhooks", StandardWebhooks([SecretStr(WEBHOOK_SECRET)])),
    ]:
        assert signature(pickle.loads(pickle.dumps(wrapped))) == signature(SCHEMES[vendor])


@pytest.mark.parametrize("wrap", [bytes, SecretBytes])
def test_bytes_in_a_mapping_stay_bytes(wrap):
    variables = {"RELAY_TENANT_ID": KEY_ID, "RELAY_TENANT_SECRET": wrap(b"\xffkey")}
    assert signature(Bloonio.from_env(variables)) == signature(Bloonio(KEY_ID, b"\xffkey"))


def test_a_scheme_as_auth_names_the_auth_to_wrap_it_in(relay):
    async def with_aiohttp():
        async with aiohttp.ClientSession(middlewares=[BLOONIO]) as session:
            await session.get(relay.url)

    for name, call in [
        ("HttpxAuth", lambda: httpx.get(relay.url, auth=BLOONIO)),
        ("RequestsAuth", lambda: requests.get(relay.url, auth=BLOONIO)),
        ("AiohttpAuth", lambda: asyncio.run(with_aiohttp())),
    ]:
        with pytest.raises(ConfigError, match=rf"{name}\(scheme\)"):
            call()
    assert relay.seen == []


def test_help_shows_a_schemes_arguments_and_variables(scheme):
    kind = type(scheme)
    assert list(inspect.signature(kind).parameters) == list(inspect.signature(kind.__init__).parameters)[1:]
    assert "*args, **options" not in pydoc.render_doc(kind).partition("Method resolution order")[0]
    variables = {**kind.variables, **kind.optional_variables}.values()
    assert [name for name in variables if name not in kind.__doc__] == []


TYPED = """
import httpx, starlette.datastructures, yarl
from hmac_auth_clients import Bloonio, Template, Verifier

scheme = Bloonio("a", "b")
scheme.sign("GET", httpx.URL("/"))
scheme.sign("GET", yarl.URL("/"))
Verifier(scheme).verify("GET", starlette.datastructures.URL("/"), {}, b"")
Template("s", message="m", digest="md4")  # wrong
httpx.get("/", auth=scheme)  # wrong
"""


@pytest.mark.full_only
def test_a_type_checker_takes_url_objects_and_catches_mistakes(tmp_path):
    (tmp_path / "user.py").write_text(TYPED)
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "user.py"], cwd=tmp_path, capture_output=True, text=True
    )
    flagged = [int(line.split(":")[1]) for line in done.stdout.splitlines() if ": error:" in line]
    assert flagged == [number for number, line in enumerate(TYPED.split("\n"), 1) if line.endswith("# wrong")]
