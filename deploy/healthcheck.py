"""The image's health check: is the scan turning? A lost link is no reason to restart."""

import os
import sys
from http.client import HTTPConnection, HTTPException

address = os.environ.get("FFGATE_HTTP") or "9464"
host, _, port = address.rpartition(":")
host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "[::]": "::1"}.get(host, host.strip("[]"))
try:
    connection = HTTPConnection(host, int(port), timeout=4)  # unlike urllib, it heeds no proxy
    connection.request("GET", "/healthz")
    answer = connection.getresponse()
    print(answer.read().decode(errors="replace").strip())
except (OSError, ValueError, HTTPException) as error:
    sys.exit(f"no answer at FFGATE_HTTP={address}: {error}")
sys.exit(0 if answer.status == 200 else 1)
