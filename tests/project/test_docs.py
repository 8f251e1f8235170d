"""The README, the docs and the examples run as they are written, against a local vendor."""

import os
import re
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from hmac_auth_clients import vendors
from hmac_auth_clients.testing import LocalVendor

from support.schemes import BLOONIO, ENVIRONMENTS, ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
GUIDES = sorted(ROOT.glob("docs/guides/*.md"))

TUTORIAL = ROOT / "docs" / "tutorial.md"

needs_curl = pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def examples(page):
    """Each Python block, with the output that is shown right after it."""
    return re.findall(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", page.read_text(), re.M | re.DOTALL)


def files_to_save(page):
    """Each example, by the name of the file that the page says to save it as."""
    return dict(zip(re.findall(r"Save this as `(.*?)`", page.read_text()), examples(page), strict=True))


def is_shown_as(shown, output):
    return re.fullmatch(re.escape(shown.strip()).replace(re.escape("..."), ".*"), output.strip())


@pytest.fixture
def relay(monkeypatch, tmp_path, running):
    """A user's shell: credentials are set, the relay is up, and the folder holds only a .env."""
    relay = running(LocalVendor(BLOONIO))
    for variables in (
        *ENVIRONMENTS.values(),
        {"RELAY_BASE_URL": relay.url, "AWS_EC2_METADATA_DISABLED": "true"},
    ):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)
    Path(".env").write_text(
        "".join(f"{name}={os.environ[name]}\n" for name in os.environ if "RELAY_" in name)
    )
    return relay


def python(*arguments):
    done = subprocess.run(
        [sys.executable, "-W", "error::ResourceWarning", *arguments], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.count("Traceback")) == (0, 0), done.stderr
    return done.stdout


def run_commands(text):
    for step in text.split("$ ")[1:]:
        command, _, shown = step.partition("\n")
        done = subprocess.run(command, shell=True, capture_output=True, text=True)
        assert is_shown_as(shown, done.stdout or done.stderr), (command, done.stdout, done.stderr)


@pytest.mark.parametrize(
    ("code", "shown"),
    [
        pytest.param(*example, id=f"{page.name} {number}")
        for page in PAGES
        for number, example in enumerate(examples(page), 1)
    ],
)
@pytest.mark.full_only
@pytest.mark.usefixtures("relay")
def test_an_example_runs_alone_and_prints_what_is_shown(code, shown):
    calls = [f"{name}()" for name in re.findall(r"^def (test_\w+)", code, re.MULTILINE)]
    output = python("-c", "\n".join([code, *calls]))
    assert is_shown_as(shown, output), output


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "console") and page != TUTORIAL],
    ids=lambda page: page.name,
)
@pytest.mark.full_only
@needs_curl
@pytest.mark.usefixtures("relay")
def test_the_commands_on_a_page_print_what_it_shows(page):
    run_commands("".join(blocks(page, "console")))


@pytest.mark.full_only
@needs_curl
@pytest.mark.usefixtures("relay")
def test_the_tutorial_from_start_to_end(tmp_path, monkeypatch, running):
    for name in [name for name in os.environ if name.startswith("RELAY_")]:
        monkeypatch.delenv(name)
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        ports = {"8700": first.getsockname()[1], "8701": second.getsockname()[1]}
    page = tmp_path / "tutorial.md"
    page.write_text(re.sub("870[01]", lambda port: str(ports[port[0]]), TUTORIAL.read_text()))
    Path(".env").write_text(*blocks(page, "dotenv"), encoding="utf-16")  # as PowerShell writes it
    scripts = files_to_save(page)
    for name, (code, _) in scripts.items():
        Path(name).write_text(code)
    _install, *servers = blocks(page, "sh")
    for command, port in zip(servers, ports.values(), strict=True):
        running(serving(command, port))
    monkeypatch.setenv("RELAY_BASE_URL", "http://127.0.0.1:1")  # the file's must win
    for name, (_, shown) in scripts.items():
        assert is_shown_as(shown, python(name))
    run_commands("".join(blocks(page, "console")))


@pytest.mark.parametrize("vendor", ["bloonio", "blokko", "bluefin", "keyaux"])
def test_the_payment_test_passes_with_each_of_the_four_vendors(scheme):
    [code] = [code for code in blocks(ROOT / "docs" / "testing.md", "python") if "test_a_payment" in code]
    example = {}
    exec(code, example)
    example["scheme"] = scheme
    example["test_a_payment_survives_a_timestamp_rejection"]()


@pytest.mark.full_only
def test_the_example_that_switches_signing_off_passes_a_type_checker(tmp_path, monkeypatch):
    [code] = blocks(ROOT / "docs" / "bloonio-blokko-bluefin-keyaux.md", "python")
    monkeypatch.chdir(tmp_path)
    assert "Success" in python("-m", "mypy", "--strict", "-c", code)


# The guides that need a job queue are run by `make test-servers`.
@pytest.mark.parametrize(
    "page", [page for page in GUIDES if page.stem not in ("payment", "relay")], ids=lambda page: page.name
)
def test_a_guides_program_passes_the_guides_test(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    for name, (code, _) in files_to_save(page).items():
        Path(name).write_text(code)
    assert re.fullmatch(r"\d+ passed in .*", python("-m", "pytest", "-q").splitlines()[-1])


@pytest.mark.parametrize("page", [*PAGES, *GUIDES, *ROOT.glob("examples/*.py")], ids=lambda page: page.name)
def test_a_vendor_is_imported_from_where_every_vendor_is(page):
    imported = re.findall(r"from hmac_auth_clients import (\([^)]*|.*)", page.read_text())
    assert set(re.findall(r"\w+", " ".join(imported))) & set(vendors.__all__) == set()


@contextmanager
def serving(command, port):
    with subprocess.Popen(command.split(), stdout=subprocess.DEVNULL) as server:
        try:
            while server.poll() is None:
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.05)
            yield
        finally:
            server.terminate()


@pytest.mark.parametrize("page", [*PAGES, *GUIDES], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_links_to_the_guarantees_of_earlier_releases_still_find_a_heading():
    headings = re.findall(r"^#+ (.*)", (ROOT / "docs" / "guarantees.md").read_text(), re.MULTILINE)
    assert set(headings) >= {
        *("What is signed is what is sent", "Signing changes nothing else", "No accepted call is sent twice"),
        *("A resend above the vendor", "Resends below the auth", "The whole rule for safe retries"),
        *("The clock", "Redirects and origins", "Secrets", "A worker's deadline", "Rare cases"),
    }


@pytest.mark.full_only
def test_the_demo():
    out = python(ROOT / "examples" / "demo.py")
    assert out.count("httpx 200   async httpx 200   requests 200") == 4
    assert "first call: 401 timestamp out of window, then 200 OK\n   second call: 200 OK" in out
    assert re.search(r"with a ledger +300 accepted, 0 rejected", out)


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


def test_the_worker_example_lives_through_a_rotation():
    output = python(ROOT / "examples" / "async_worker.py", "--demo")
    assert (output.count("can pair for 300 s"), output.count("the secret has changed")) == (10, 1)


@pytest.mark.parametrize("script", ["with_httpx.py", "with_requests.py", "async_worker.py"])
def test_an_example_with_no_argument_says_how_to_call_it(script):
    done = subprocess.run([sys.executable, ROOT / "examples" / script], capture_output=True, text=True)
    assert (done.returncode, "Usage: " in done.stderr, "Traceback" in done.stderr) == (1, True, False)


def test_the_botocore_example_sees_a_rewritten_credentials_file(tmp_path, monkeypatch):
    [code] = [code for code in blocks(ROOT / "docs" / "standards.md", "python") if "boto3" in code]
    file, example = tmp_path / "credentials", {}
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(file))
    monkeypatch.setenv("AWS_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    exec(code, example)
    for key_id in ("OLD", "NEW"):
        file.write_text(f"[default]\naws_access_key_id = {key_id}\naws_secret_access_key = secret\n")
        assert example["load"]().key_id == key_id
