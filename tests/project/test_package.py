"""The shape of the package: its names, its layers and what it imports."""

import ast
import graphlib
import inspect
import re
import subprocess
import sys
import typing
from pathlib import Path

import pytest

import hmac_auth_clients
from hmac_auth_clients import testing, types, vendors

from support.schemes import ROOT

PACKAGE = Path(hmac_auth_clients.__file__).parent
TREES = {file: ast.parse(file.read_text()) for file in PACKAGE.rglob("*.py")}
MAY_IMPORT = {
    "_core": set(),
    "_ledgers": {"_core"},
    "_retry": {"_core"},
    "_schemes": {"_core", "_retry"},
    "_template": {"_core", "_retry", "_schemes"},
    "_standards": {"_core", "_retry", "_schemes", "_template"},
    "vendors": {"_core", "_retry", "_schemes", "_template", "_standards"},
    "_signer": {"_core", "_retry", "_schemes", "_ledgers"},
    "_receiving": {"_core", "_schemes", "_ledgers", "_signer"},
    "_clients": {"_core", "_retry", "_schemes", "_ledgers", "_signer"},
    "testing": {"_core", "_retry", "_schemes", "_ledgers", "_receiving"},
    "_cli": {
        "_core",
        "_retry",
        "_schemes",
        "_template",
        "_signer",
        "_clients",
        "_receiving",
        "testing",
    },
}


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_down(layer):
    imported = {
        node.module.partition(".")[0]
        for file in (PACKAGE / layer).rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.ImportFrom)
        and node.module
        and node.level == len(file.relative_to(PACKAGE).parts)
    }
    assert imported <= MAY_IMPORT[layer]


@pytest.mark.parametrize("module", [hmac_auth_clients, testing, types])
def test_every_public_name_has_a_docstring_and_a_place_in_the_reference(module):
    documented = set(re.findall(r"`(\w+)", (ROOT / "docs" / "reference.md").read_text()))
    assert set(module.__all__) <= documented
    assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []


@pytest.mark.parametrize(("auth", "loaded"), [("HttpxAuth", "httpx"), ("RequestsAuth", "requests urllib3")])
def test_importing_loads_no_client_or_extra_and_an_auth_loads_only_its_own(auth, loaded):
    done = python(
        "import sys, hmac_auth_clients as package\n"
        "optional = {'httpx', 'httpx2', 'requests', 'urllib3', 'aiohttp', 'redis', 'http_sf'}\n"
        "optional |= {'django', 'fastapi', 'flask'}\n"
        f"print(*optional & sys.modules.keys()); package.{auth}\n"
        "print(*sorted(optional & sys.modules.keys()))"
    )
    assert done.stdout == f"\n{loaded}\n"


@pytest.mark.parametrize(
    ("module", "extra", "use"),
    [
        ("httpx2", "httpx2", "package.Httpx2Auth"),
        ("aiohttp", "aiohttp", "package.AiohttpAuth"),
        ("redis", "redis", "package.RedisLedger('redis://127.0.0.1')"),
        (
            "http_sf",
            "rfc9421",
            "s = package.MessageSignatures('a', 'b'); s.sign('GET', 'http://a'); package.Verifier(s)",
        ),
    ],
)
def test_a_missing_extra_is_named(module, extra, use):
    done = python(f"import sys; sys.modules[{module!r}] = None; import hmac_auth_clients as package; {use}")
    assert f"hmac-auth-clients[{extra}]" in done.stderr.splitlines()[-1]


def test_signing_for_one_vendor_loads_no_other_vendor_no_standard_and_no_verifier():
    done = python(
        "import sys; from hmac_auth_clients import HttpxAuth; from hmac_auth_clients.vendors import Bloonio\n"
        "print(*(name for name in sys.modules if any(each in name for each in"
        " ('.vendors.', '._standards', '._receiving.verifier', '._ledgers.redis', '.testing'))))"
    )
    assert done.stdout == "hmac_auth_clients.vendors.bloonio\n"


@pytest.mark.parametrize("module", [hmac_auth_clients, vendors])
def test_type_checkers_and_the_interpreter_see_the_same_names(module):
    imports = [node for node in ast.walk(TREES[Path(module.__file__)]) if isinstance(node, ast.ImportFrom)]
    seen = {name.asname for node in imports if node.module for name in node.names if name.asname}
    assert {name for name in seen if not name.startswith("_")} == set(module.__all__) <= set(dir(module))


def test_what_is_loaded_along_the_way_is_public_too():
    done = python(
        "import pickle, hmac_auth_clients as package\n"
        "scheme = package.vendors.binance.Binance('id', 'secret')\n"
        "signed = scheme.sign('GET', 'https://a.test/api/v3/account')\n"
        "verified = package.Verifier(scheme).verify('GET', signed.url, signed.headers, b'')\n"
        "print(b'_receiving' in pickle.dumps(verified))"
    )
    assert done.stdout == "False\n"


@pytest.mark.parametrize(
    ("package", "patched", "loaded"),
    [("", "HttpxAuth", "Bloonio"), ("", "Verified", "Verifier"), (".vendors", "Binance", "Stripe")],
)
def test_loading_one_name_leaves_a_patch_of_another_in_place(package, patched, loaded):
    done = python(
        f"import hmac_auth_clients{package} as package; from unittest import mock\n"
        f"with mock.patch.object(package, {patched!r}) as fake:\n"
        f"    package.{loaded}; print(package.{patched} is fake)\n"
        f"print(package.{patched}.__name__)"
    )
    assert done.stdout == f"True\n{patched}\n"


@pytest.mark.parametrize("loaded", ["Binance", "Stripe"])
def test_a_patch_of_a_vendors_own_module_ends_with_its_block(loaded):
    done = python(
        "from hmac_auth_clients import vendors; from unittest import mock\n"
        f"with mock.patch('hmac_auth_clients.vendors.binance.Binance'): vendors.{loaded}\n"
        "print(vendors.Binance.__name__)"
    )
    assert done.stdout == "Binance\n"


def test_a_tool_that_freezes_an_app_finds_each_extra_in_an_import_statement():
    imported = {
        node.module if isinstance(node, ast.ImportFrom) else name.name
        for tree in TREES.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.Import | ast.ImportFrom)
        for name in node.names
    }
    assert imported >= {"aiohttp", "http_sf", "httpx2", "redis"}


def classes_in(annotation):
    if isinstance(annotation, list):
        return [kind for each in annotation for kind in classes_in(each)]
    if typing.get_args(annotation):
        return classes_in([typing.get_origin(annotation), *typing.get_args(annotation)])
    return [annotation] if isinstance(annotation, type) else []


def test_whatever_a_public_method_takes_or_returns_can_be_imported():
    public = [
        getattr(module, name) for module in (hmac_auth_clients, testing, vendors) for name in module.__all__
    ]
    named = {
        kind
        for owner in public
        for name, member in inspect.getmembers_static(owner)
        if name == "__init__" or not name.startswith("_")
        for function in (member, *(getattr(member, inner, None) for inner in ("__func__", "fget", "func")))
        if inspect.isfunction(function)
        for kind in classes_in(list(function.__annotations__.values()))
        if kind.__module__.startswith("hmac_auth_clients")
    }
    assert hmac_auth_clients.Refusal in named
    assert named <= {*public, *(getattr(types, name) for name in types.__all__)}


def test_a_rules_repr_shows_that_it_matches_no_answer():
    assert "date_only=True" in repr(hmac_auth_clients.Rejection("timestamp", date_only=True))


def test_a_usual_rules_repr_names_a_public_class():
    assert {re.match(r"<?(\w+)", repr(rule))[1] for rule in hmac_auth_clients.Scheme.retry_on} == {
        "Rejection"
    }


@pytest.mark.parametrize(
    ("vendor", "path", "shown"),
    [
        ("Binance", "/api/v3/time", "<Signature that adds nothing>"),
        ("Binance", "/api/v3/order", "<Signature in X-MBX-APIKEY, the query>"),
        ("CryptoCom", "/exchange/v1/private/create-order", "<Signature in Content-Type, the body>"),
    ],
)
def test_a_signatures_repr_says_where_it_goes(vendor, path, shown):
    method = "GET" if vendor == "Binance" else "POST"
    assert repr(getattr(vendors, vendor)("id", "secret").sign(method, "https://a.test" + path)) == shown


def test_a_star_import_works_without_the_extras():
    done = python(
        "import sys; sys.modules.update(dict.fromkeys(['httpx2', 'aiohttp', 'redis', 'http_sf']))\n"
        "from hmac_auth_clients import *\n"
        "print(HttpxAuth.__name__, RedisLedger.__name__, 'Httpx2Auth' in dir())"
    )
    assert done.stdout == "HttpxAuth RedisLedger False\n"


def test_imports_stand_at_the_top_of_their_file():
    inside_functions = [
        f"{file.name}:{node.lineno}"
        for file, tree in TREES.items()
        for function in ast.walk(tree)
        if isinstance(function, ast.FunctionDef | ast.AsyncFunctionDef)
        for node in ast.walk(function)
        if isinstance(node, ast.Import | ast.ImportFrom)
    ]
    assert inside_functions == []


def test_no_modules_import_each_other_in_a_circle():
    def imported_by(file):
        for node in ast.walk(TREES[file]):
            if isinstance(node, ast.ImportFrom) and node.level and node.module:
                yield file.parents[node.level - 1].joinpath(*node.module.split(".")).with_suffix(".py")

    order = graphlib.TopologicalSorter({file: list(imported_by(file)) for file in TREES}).static_order()
    assert set(order) >= TREES.keys()  # a circle raises CycleError


def test_an_init_file_defines_nothing_and_every_class_has_a_docstring():
    for file, tree in TREES.items():
        definitions = [node for node in ast.walk(tree) if isinstance(node, ast.ClassDef | ast.FunctionDef)]
        assert file.name != "__init__.py" or definitions == [], file
        classes = [node for node in definitions if isinstance(node, ast.ClassDef)]
        assert [node.name for node in classes if not ast.get_docstring(node)] == [], file


@pytest.mark.parametrize("module", [hmac_auth_clients, testing, vendors])
def test_a_public_name_gives_a_public_module_as_its_own(module):
    homes = {getattr(module, name).__module__ for name in module.__all__}
    assert [home for home in homes if "._" in home] == []


def test_every_file_in_vendors_is_exported_and_named_on_the_command_line():
    files = {file.stem for file in (PACKAGE / "vendors").glob("[a-z]*.py")}
    kinds = [getattr(vendors, name) for name in vendors.__all__]
    assert {kind.__module__.rpartition(".")[2] for kind in kinds} == files
    assert [kind.cli_name.replace("-", "") for kind in kinds] == [name.lower() for name in vendors.__all__]


def test_an_auths_annotations_resolve():
    assert "Event" in str(typing.get_type_hints(hmac_auth_clients.HttpxAuth.__init__)["on_event"])


def test_the_version_is_the_changelogs_latest():
    assert re.search(r"## (\d.*)", (ROOT / "CHANGELOG.md").read_text())[1] == hmac_auth_clients.__version__
