"""The explorer in headless Chromium, driven with the mouse. The explorer's tests use this too."""

import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryFile
from typing import Any

from playwright.sync_api import Page, expect, sync_playwright

_FLAGS = [
    "--no-first-run",
    "--disable-sync",
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
]
_PATIENCE_MS = 180_000  # the first design may have to compile the solver
PIXELS = """([x, y]) => {
    const view = Bokeh.index.find_one(Bokeh.documents[0].get_model_by_name("top view"))
    const corner = view.canvas_view.el.getBoundingClientRect()
    return [corner.x + view.frame.x_scale.compute(x), corner.y + view.frame.y_scale.compute(y)]
}"""


def chromium() -> str | None:
    """The installed browser's path."""
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@contextmanager
def explorer(*arguments: str, program: tuple[str, str] = ("-m", "beamkit")) -> Iterator[str]:
    """Run `beamkit explore`, and give its address. It must end on Ctrl-C, and print no traceback."""
    command = [sys.executable, *program, "explore", "--no-browser", *arguments]
    with (
        TemporaryFile("w+") as errors,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True) as server,
    ):
        try:
            assert server.stdout is not None
            yield re.findall(r"http://\S+", server.stdout.readline())[0]
            server.send_signal(signal.SIGINT)
            assert server.wait(30) == 0
        finally:
            server.kill()
            errors.seek(0)
            sys.stderr.write(printed := errors.read())
        assert "Traceback" not in printed


@contextmanager
def browser() -> Iterator[Any]:
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium(), args=_FLAGS)


class Tab:
    """One page of the explorer, once it shows its first design."""

    def __init__(self, page: Page, address: str) -> None:
        self.page, self.summary = page, page.locator(".summary .text")
        page.goto(address)
        self.wait_for("Power")

    def wait_for(self, text: str) -> None:
        expect(self.summary).to_contain_text(text, timeout=_PATIENCE_MS)

    def power(self) -> float:
        """The watts that the page reports."""
        return float(re.findall(r"Power (\S+) W", self.summary.inner_text())[0])

    @contextmanager
    def changing(self) -> Iterator[None]:
        """After the block, wait until the page reports something else."""
        before = self.summary.text_content() or ""
        yield
        expect(self.summary).not_to_have_text(before, timeout=_PATIENCE_MS)

    def choose(self, menu: str, entry: str) -> None:
        self.page.get_by_label(menu, exact=True).select_option(entry)

    def slide(self, key: str, value: float) -> None:
        """Set a slider by a click on its bar, and then by the arrow keys."""
        slider = self.page.locator(f".{key}-slider")
        handle, bar = slider.get_by_role("slider"), slider.locator(".noUi-base")
        low, high = (float(handle.get_attribute(f"aria-value{end}") or "") for end in ("min", "max"))
        assert low <= value <= high, f"The slider goes from {low} to {high}."
        box = bar.bounding_box()
        assert box is not None
        self.page.mouse.click(box["x"] + box["width"] * (value - low) / (high - low), box["y"] + 4)
        while (now := float(handle.get_attribute("aria-valuenow") or "")) != value:
            handle.press("ArrowRight" if now < value else "ArrowLeft")

    def column(self, source: str, column: str) -> list[Any]:
        """What a data source holds in the browser."""
        data = f'Bokeh.documents[0].get_model_by_name("{source}").data.{column}'
        return self.page.evaluate(f"Array.from({data}, it => ArrayBuffer.isView(it) ? Array.from(it) : it)")

    def markers(self, column: str) -> list[Any]:
        return self.column("markers", column)

    def pixels(self, index: int) -> list[float]:
        """Where a marker is in the window."""
        return self.page.evaluate(PIXELS, [self.markers("x")[index], self.markers("y")[index]])

    def point_at(self, x: float, y: float, steps: int = 1) -> None:
        """Move the mouse to a point of the top view, whose radius is 1."""
        self.page.mouse.move(*self.page.evaluate(PIXELS, [x, y]), steps=steps)

    def point_at_marker(self, index: int) -> None:
        self.page.mouse.move(*self.pixels(index))
