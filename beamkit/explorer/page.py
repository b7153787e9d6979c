"""One open page: its scene, and the way from an edit through the workers to the figures."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from html import escape
from time import monotonic
from typing import Any

from bokeh.document import Document
from bokeh.layouts import row
from bokeh.models import Button, Select

import beamkit as bk
from beamkit.explorer import advice, keeping, layout, summary
from beamkit.explorer.browser import Browser
from beamkit.explorer.charts import OtherMasks, Pattern, SinrBars
from beamkit.explorer.controls import NO_METHOD, Controls, Edit, Selection
from beamkit.explorer.presets import Preset
from beamkit.explorer.result import Result
from beamkit.explorer.scene import Scene
from beamkit.explorer.style import Text
from beamkit.explorer.top_view import TopView
from beamkit.explorer.worker import Worker

_DRAG_SECONDS, _SETTLED_SECONDS = 0.5, 10  # time limits; a file's own replaces the second
_STALE_SECONDS, _STALE_IN_DRAG_SECONDS = 0.25, 1.0  # the second is above a drag's time limit: no flicker
_DIMMED = 0.3
_MARKER_WAIT_MS = 40  # for the beams of a dragged marker, so that the browser draws both at once
_NewWorker = Callable[[Callable[[Result], None]], Worker]


class _Slot:
    """A page's requests to one worker, and the newest result. It is `stale` if the next one is overdue."""

    def __init__(self, new_worker: _NewWorker, document: Document, show: Callable[[], None]) -> None:
        self._worker, self._document, self._show = new_worker(self._deliver), document, show
        self.asked: Scene | None = None
        self.result: Result | None = None
        self.since, self.stale = monotonic(), False

    @property
    def busy(self) -> bool:
        return self.asked is not None and (self.result is None or self.result.scene != self.asked)

    def ask(self, scene: Scene, *, in_drag: bool) -> None:
        if not self.busy:
            self.since = monotonic()
        if scene != self.asked:
            self._worker.submit(scene, must_finish=in_drag)  # or a long drag might show no beams at all
        self.asked = scene

    def cancel(self) -> None:
        self._worker.cancel()
        self.asked = None

    def clear(self) -> None:
        self.cancel()
        self.result, self.stale = None, False

    def notice(self) -> str:
        """What to say about a design that takes long."""
        if self.asked is None or not self.busy or (seconds := monotonic() - self.since) < 1:
            return ""
        return summary.waiting(self.asked.method, seconds, compiling=self._worker.compiling)

    def _deliver(self, result: Result) -> None:
        with suppress(AttributeError, RuntimeError):  # the page was closed, and Bokeh has emptied it
            self._document.add_next_tick_callback(partial(self._arrive, result))

    def _arrive(self, result: Result) -> None:
        if self.asked is not None:
            was_slow = monotonic() - self.since > _STALE_SECONDS
            self.result, self.since = result, monotonic()
            self.stale = self.stale and self.busy and was_slow
            self._show()


class Page:
    """Fills a Bokeh document with the explorer.

    Args:
        document: The document of one browser tab.
        presets: The scenes to offer; it opens on the first.
        goals: The goals to offer.
        methods: The methods to offer.
        new_worker: Makes a worker that gives its results to a function.
    """

    def __init__(
        self,
        document: Document,
        presets: Mapping[str, Preset],
        goals: Sequence[str],
        methods: Sequence[str],
        new_worker: _NewWorker,
    ) -> None:
        self._document, self._presets, self._dragging, self._showing = document, presets, False, False
        self._first, self._second = (_Slot(new_worker, document, self._show_results) for _ in range(2))
        self._view, self._pattern, self._masks, self._bars = TopView(), Pattern(), OtherMasks(), SinrBars()
        self._menu = Select(title="Scene", options=list(presets), sizing_mode="stretch_width")
        self._menu.on_change("value", lambda _, __, name: None if self._showing else self._open(name))
        self._controls, self._selection = Controls(goals, methods, self._edit), Selection(self._edit)
        self._controls.compared.on_change("value", lambda _, __, ___: self._compare())
        self._lesson, self._legend, self._cut = Text("lesson"), Text("legend"), Text("cut", margin=(0, 5))
        self._summary, self._notice = Text("summary", min_height=66), Text("notice", min_height=20)
        self._refusal = Text("refusal", margin=(0, 5))
        self._summary.show(summary.STARTING)

        document.title = "beamkit explorer"
        document.add_root(self._layout())
        self._browser = Browser(
            document,
            self._view,
            press=self._press,
            move=self._move,
            release=self._release,
            restore=self._restore,
        )
        document.add_periodic_callback(self._watch, 100)
        document.on_session_destroyed(self._close)
        self._open(next(iter(presets)))

    def _layout(self) -> Any:
        wide: dict[str, Any] = {"sizing_mode": "stretch_width"}
        user, primary, reset = (Button(label=it) for it in ("Add user", "Add primary user", "Reset"))
        user.on_event("button_click", partial(self._add, primary=False))
        primary.on_event("button_click", partial(self._add, primary=True))
        reset.on_event("button_click", lambda: self._open(self._menu.value))
        download = Button(label="Download scenario file", button_type="primary", **wide)
        download.on_event("button_click", lambda: self._browser.download(self._request().to_toml()))
        controls = layout.filling(
            self._menu,
            self._controls.layout,
            self._selection.layout,
            row(user, primary, self._selection.remove, **wide),
            self._refusal.widget,
            row(download, reset, **wide),
        )
        pattern = layout.filling(self._cut.widget, self._pattern.plot)
        self._charts = layout.charts(pattern, self._masks.plot, self._bars.plot)
        return layout.page(
            controls=controls,
            lesson=self._lesson.widget,
            view=layout.filling(self._legend.widget, self._view.plot),
            summary=self._summary.widget,
            charts=self._charts,
            notice=self._notice.widget,
        )

    def _open(self, name: str, edited: Scene | None = None, compared: str | None = None) -> None:
        """Show a preset as it is offered, or as it was edited."""
        preset = self._presets[name]
        self._scene, self._selection.index = edited or preset.scene, None
        self._lesson.show(escape(preset.lesson))
        self._view.fit(preset.scene)
        with self._without_edits():
            self._menu.value = name
            self._controls.open(self._scene)
            self._controls.compared.value = compared or preset.compared or NO_METHOD
        self._first.cancel()
        self._second.clear()
        self._changed()
        self._show_results()

    def _restore(self, text: str | None) -> None:
        if text and (kept := keeping.from_text(text, self._presets)):
            self._open(*kept)

    def _close(self, _: Any) -> None:
        self._first.cancel()
        self._second.cancel()

    def _compare(self) -> None:
        if not self._showing:
            self._second.clear()
            self._changed()
            self._show_results()

    def _edit(self, edit: Edit) -> None:
        if self._showing:
            return
        try:
            scene = edit(self._scene)
        except bk.InputError as error:
            self._refusal.show(summary.alert(str(error)))
            self._show_scene()  # takes back what was typed
            return
        if len(scene.markers) != len(self._scene.markers):
            self._selection.index = None
        self._scene = scene
        self._changed()

    def _add(self, *, primary: bool) -> None:
        before = self._scene
        like = self._controls.new_primary_user(before) if primary else before.users[-1]
        self._edit(lambda scene: scene.with_another(like))
        if self._scene is not before:
            (added,) = (k for k, marker in enumerate(self._scene.markers) if marker not in before.markers)
            self._selection.index = added
            self._show_scene()

    def _press(self, index: int | None) -> None:
        self._selection.index = index if index in range(len(self._scene.markers)) else None
        self._show_scene()

    def _move(self, x: float, y: float) -> None:
        if (index := self._selection.index) is not None:
            self._dragging = True
            azimuth, distance = self._view.position(x, y)
            distance = max(distance, self._presets[self._menu.value].nearest)
            moved = replace(self._scene.markers[index], azimuth_deg=azimuth, distance=distance)
            self._edit(lambda scene: scene.with_marker(index, moved))

    def _release(self) -> None:
        self._dragging = False
        self._changed()

    def _request(self) -> Scene:
        """The scene with the effort and time limit that it is designed under."""
        if self._dragging:
            return self._scene.with_settings(effort="fast", time_limit=_DRAG_SECONDS)
        return self._scene.with_settings(time_limit=self._scene.settings.get("time_limit", _SETTLED_SECONDS))

    def _changed(self) -> None:
        request = self._request()
        self._refusal.show("")
        self._first.ask(request, in_drag=self._dragging)
        if other := self._controls.other(request):
            self._second.ask(other, in_drag=self._dragging)
        if self._dragging:
            self._document.add_timeout_callback(self._show_markers, _MARKER_WAIT_MS)
        else:
            self._show_scene()
            kept = keeping.Kept(self._menu.value, self._scene, self._controls.compared.value)
            self._browser.keep(keeping.as_text(kept, self._presets))

    def _show_scene(self) -> None:
        self._show_markers()
        with self._without_edits():
            self._selection.show(self._scene)
            self._controls.show(self._scene)
        self._legend.show(summary.legend(self._scene))

    def _show_markers(self) -> None:
        result = self._first.result
        current = result is not None and len(result.scene.markers) == len(self._scene.markers)
        flagged = result.flagged if result and current else ()
        self._view.show_markers(self._scene, self._selection.index, flagged)

    def _show_results(self) -> None:
        first, second = self._first.result, None if self._second.stale else self._second.result
        opacity = _DIMMED if self._first.stale and first else 1
        for part in (self._summary.widget, self._charts):
            part.styles = {**part.styles, "opacity": str(opacity)}
        self._view.dim_beams(opacity)
        self._show_markers()
        if first is not None:
            if first.positions is not None:
                self._view.show_array(first.positions)
            self._view.show_beams(first, second)
            self._pattern.show(self._view.span_deg, first, second)
            self._cut.show(summary.cut(first))
            self._masks.show(first)
            self._bars.show(first, second)
            self._summary.show(summary.describe(first, second, self._controls.compared.value))
            if not self._first.busy:
                self._controls.reach(advice.advised_levels(first))
        self._show_notice()

    def _watch(self) -> None:
        """Dim an old result, or hide it if it is the second method's, once the new one is overdue."""
        patience = _STALE_IN_DRAG_SECONDS if self._dragging else _STALE_SECONDS
        for slot in (self._first, self._second):
            stale = slot.busy and (slot.stale or monotonic() - slot.since > patience)
            if stale != slot.stale:
                slot.stale = stale
                self._show_results()
        self._show_notice()

    def _show_notice(self) -> None:
        self._notice.show(self._first.notice() or self._second.notice())

    @contextmanager
    def _without_edits(self) -> Iterator[None]:
        """Set widgets without taking that for the user's edit."""
        before, self._showing = self._showing, True
        try:
            yield
        finally:
            self._showing = before
