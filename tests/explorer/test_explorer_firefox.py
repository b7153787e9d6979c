"""The drag in Firefox. Playwright cannot drive an installed one, so this speaks its protocol, Marionette."""

import json
import shutil
import socket
import subprocess
import time

import numpy as np
import pytest

from benchmarks.browser import PIXELS, explorer
from tests.support import skip_unless_required

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("explorer")]

PREFERENCES = {
    "marionette.port": 0,
    "network.dns.disabled": True,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
}
PLACE = f"""
const data = window.Bokeh?.documents[0]?.get_model_by_name("markers").data
const is_ready = window.Bokeh?.documents[0]?.get_model_by_name("beams").data.xs.length
return is_ready ? ({PIXELS})([data.x[0], data.y[0]]) : null
"""


def eventually(value):
    deadline = time.monotonic() + 180
    while not (found := value()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found


@pytest.fixture
def firefox(tmp_path):
    """A function that sends a WebDriver command, and returns its value."""
    if (path := shutil.which("firefox-esr") or shutil.which("firefox")) is None:
        skip_unless_required("Firefox is not on the PATH.")
    lines = (f'user_pref("{name}", {json.dumps(value)});' for name, value in PREFERENCES.items())
    (tmp_path / "user.js").write_text("\n".join(lines))
    with subprocess.Popen(
        [path, "--headless", "--marionette", "--no-remote", "--profile", tmp_path]
    ) as process:
        try:
            file = tmp_path / "MarionetteActivePort"
            port = int(eventually(lambda: file.exists() and file.read_text()))
            with socket.create_connection(("127.0.0.1", port), 180) as link, link.makefile("rb") as stream:

                def receive():
                    return json.loads(stream.read(int(b"".join(iter(lambda: stream.read(1) or b":", b":")))))

                def send(command, **arguments):
                    message = json.dumps([0, 0, f"WebDriver:{command}", arguments])
                    link.sendall(f"{len(message)}:{message}".encode())
                    *_, error, result = receive()
                    assert error is None
                    return result.get("value")

                receive()
                send("NewSession")
                yield send
        finally:
            process.terminate()


def test_a_user_follows_the_mouse_and_a_finger_after_a_pause(firefox):
    def place():
        return firefox("ExecuteScript", script=PLACE, args=[])

    def act(kind, *actions):
        pointer = {"type": "pointer", "id": kind, "parameters": {"pointerType": kind}, "actions": actions}
        firefox("PerformActions", actions=[pointer])

    with explorer() as address:
        firefox("Navigate", url=address)
        for kind in ("mouse", "touch"):
            x, y = start = eventually(place)
            to = {"type": "pointerMove", "x": round(x), "y": round(y)}
            act(kind, to, {"type": "pointerDown", "button": 0}, {"type": "pause", "duration": 450})
            for step in (3, 30):
                act(kind, to | {"y": round(y) + step})
                eventually(lambda: np.allclose(place(), np.add(start, (0, step)), atol=1))  # noqa: B023
            act(kind, {"type": "pointerUp", "button": 0})
