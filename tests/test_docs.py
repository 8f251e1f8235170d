"""The README, the docs and the examples run as they are written, against a local vendor."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from hmac_auth_clients.testing import LocalVendor

from support.schemes import BLOONIO, ENVIRONMENTS, ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pytest.fixture
def relay(monkeypatch, tmp_path, running):
    """A user's shell: credentials are set, the relay is up, and the folder is empty."""
    relay = running(LocalVendor(BLOONIO))
    for variables in (
        *ENVIRONMENTS.values(),
        {"RELAY_BASE_URL": relay.url, "AWS_EC2_METADATA_DISABLED": "true"},
    ):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)
    return relay


def python(*arguments):
    done = subprocess.run(
        [sys.executable, "-W", "error::ResourceWarning", *arguments], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.count("Traceback")) == (0, 0), done.stderr
    return done.stdout


@pages_with("python")
@pytest.mark.usefixtures("relay")
def test_the_python_on_a_page(page):
    code = "\n".join(blocks(page, "python"))
    calls = [f"{name}()" for name in re.findall(r"^def (test_\w+)", code, re.MULTILINE)]
    python("-c", "\n".join([code, *calls]))


@pages_with("console")
@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
@pytest.mark.usefixtures("relay")
def test_the_commands_on_a_page_print_what_it_shows(page):
    for step in "".join(blocks(page, "console")).split("$ ")[1:]:
        command, _, shown = step.partition("\n")
        done = subprocess.run(command, shell=True, capture_output=True, text=True)
        pattern = re.escape(shown.strip()).replace(re.escape("..."), ".*")
        assert re.fullmatch(pattern, (done.stdout or done.stderr).strip()), (
            command,
            done.stdout,
            done.stderr,
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_demo():
    out = python(ROOT / "examples" / "demo.py")
    assert out.count("httpx 200   async httpx 200   requests 200") == 4
    assert "first call: 401 timestamp out of window, then 200 OK\n   second call: 200 OK" in out
    assert re.search(r"HttpxAuth +300 accepted, 0 rejected", out)


@pytest.mark.parametrize(("script", "vendor"), [("with_httpx.py", "keyaux"), ("with_requests.py", "bluefin")])
@pytest.mark.usefixtures("relay")
def test_a_client_example(script, scheme):
    with LocalVendor(scheme) as local:
        python(ROOT / "examples" / script, local.url)
    assert [request.accepted for request in local.requests] == [True]


@pytest.mark.parametrize("store", ["sqlite", "redis"])
def test_the_worker_example(relay, store, request, monkeypatch):
    if store == "redis":
        monkeypatch.setenv("LEDGER_URL", request.getfixturevalue("valkey").url)
    assert python(ROOT / "examples" / "async_worker.py").count("can pair for 300 s") == 5
    assert [each.status for each in relay.requests] == [201] * 5
    assert Path("relay-ledger.db").exists() == (store == "sqlite")
