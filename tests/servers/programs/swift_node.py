"""Runs one of Swift's four servers, whose settings are in the current folder."""

import configparser
import os
import sys

from swift.common import utils

utils.SWIFT_CONF_FILE = "swift.conf"  # Swift's other modules read this file as they are imported

from swift.common.ring import RingBuilder  # noqa: E402
from swift.common.wsgi import run_wsgi  # noqa: E402


def write_ring(role):
    """A ring tells the proxy where the server for a role is."""
    settings = configparser.ConfigParser()
    settings.read(f"{role}.conf")
    address = {"ip": settings["DEFAULT"]["bind_ip"], "port": int(settings["DEFAULT"]["bind_port"])}
    builder = RingBuilder(part_power=2, replicas=1, min_part_hours=0)
    builder.add_dev({"region": 1, "zone": 1, "device": "disk", "weight": 1, **address})
    builder.rebalance()
    builder.get_ring().save(f"{role}.ring.gz")


role = sys.argv[1]
if role == "proxy":
    for each in ("account", "container", "object"):
        write_ring(each)
sys.exit(run_wsgi(os.path.abspath(f"{role}.conf"), f"{role}-server", verbose=True))
