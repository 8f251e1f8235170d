"""docs/vendor-list.md and the README say what the code does."""

import re

import pytest
from sdks import REGISTRY, test_ccxt_clients, test_first_calls
from sdks.signer import THIRD_PARTY

from support.schemes import ROOT
from support.vendors import VENDORS, class_of, scheme_of

PAGE = (ROOT / "docs" / "vendor-list.md").read_text()
TABLE = PAGE.partition("| Class |")[2]
ROWS = {name: cells.split("|") for name, cells in re.findall(r"^\| `(\w+)` \|(.*)\|$", TABLE, re.MULTILINE)}


def test_the_page_has_a_row_for_each_vendor_and_the_readme_has_their_count():
    assert sorted(ROWS) == sorted(VENDORS)
    files = {class_of(name).__module__ for name in VENDORS}  # a vendor's callbacks may have a second class
    assert f"[{len(files)} vendors]" in (ROOT / "README.md").read_text()


@pytest.mark.parametrize("name", VENDORS)
def test_a_row_gives_the_name_the_variables_and_the_signer(name):
    cli_name, variables, agrees_with, whole_client, unconfirmed = (cell.strip() for cell in ROWS[name])
    kind, signer, rules = class_of(name), REGISTRY[name], scheme_of(name).answer_rules.retry_on
    assert cli_name == f"`{kind.cli_name}`"
    assert variables.split(", ") == [
        *(f"`{each}`" for each in kind.variables.values()),
        *(f"(`{each}`)" for each in kind.optional_variables.values()),
    ]
    assert agrees_with.startswith(f"`{signer.package.removeprefix('npm:')}`" if signer.package else "ours")
    assert ("third party" in agrees_with) == (signer.written_by == THIRD_PARTY)
    compared = {*test_first_calls.CLIENTS, *(vendor for vendor, *_ in test_ccxt_clients.CALLS)}
    assert whole_client == ("yes" if name in compared else "")
    assert ("Date only" in unconfirmed) == (bool(rules) and all(rule.date_only for rule in rules))
