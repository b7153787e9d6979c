"""What runs in the browser: the drag, the kept scene, the download, and the note on a lost server."""

from collections.abc import Callable
from time import monotonic

from bokeh.document import Document
from bokeh.models import ColumnDataSource, CustomJS

from beamkit.explorer.top_view import TopView

# Bokeh's own gestures take a pause for a press, and lose short moves.
_FOLLOW_POINTER = """
const view = cb_context.index.find_one(plot), el = view.el
let held = null, count = 0

function nearest(event) {
    const corner = view.canvas_view.el.getBoundingClientRect(), {x, y} = markers.data
    let found = {index: null, gap: event.pointerType == "mouse" ? 16 : 28}
    for (let index = 0; index < x.length; index++) {
        const dx = corner.x + view.frame.x_scale.compute(x[index]) - event.clientX
        const dy = corner.y + view.frame.y_scale.compute(y[index]) - event.clientY
        if (Math.hypot(dx, dy) < found.gap)
            found = {index, gap: Math.hypot(dx, dy), dx: dx - corner.x, dy: dy - corner.y}
    }
    return found
}
function show_cursor(event) {
    const cursor = held ? "grabbing" : nearest(event).index == null ? "default" : "grab"
    view.canvas_view.events_el.style.cursor = cursor
}
el.addEventListener("pointerdown", event => {
    if (!event.isPrimary || event.button != 0) return
    const marker = nearest(event)
    held = marker.index == null ? null : marker
    link.tags = ["press", ++count, marker.index]
    show_cursor(event)
})
el.addEventListener("pointermove", event => {
    if (held && event.isPrimary) {
        const x = view.frame.x_scale.invert(event.clientX + held.dx)
        link.tags = ["move", ++count, x, view.frame.y_scale.invert(event.clientY + held.dy)]
    }
    show_cursor(event)
})
for (const type of ["pointerup", "pointercancel"]) el.addEventListener(type, event => {
    if (!held || !event.isPrimary) return
    held = null
    link.tags = ["release", ++count]
    show_cursor(event)
})
"""
_RESTORE = 'link.tags = ["restore", 0, sessionStorage.getItem("scene")]'
_KEEP = 'sessionStorage.setItem("scene", cb_obj.tags[0])'
_SAVE = """
const link = document.createElement("a")
link.href = URL.createObjectURL(new Blob([cb_obj.tags[0]], {type: "application/toml"}))
link.download = "scene.toml"
link.click()
"""
_SAY_LOST = """
const note = document.createElement("div")
note.role = "alert"
note.style.cssText = `position: fixed; inset: 0; z-index: 9999; display: grid; place-items: center;
    padding: 20%; background: #FFFFFFD8; font: bold 20px sans-serif; text-align: center`
note.textContent = `The explorer's server is gone. If it has ended, run your beamkit explore command again
    with --port ${location.port || 80}. Then reload this page: your scene is kept.`
document.body.append(note)
"""


class Browser:
    """A page's messages to and from its browser tab. Each travels as the tags of an empty data source.

    Args:
        document: The tab's document.
        view: Its top view.
        handlers: What takes each message: `press(index)`, where the index is `None` beside the markers;
            `move(x, y)` and `release()` after a press on a marker; and `restore(text)` once the page is
            loaded, with what `keep` was last given in this tab, or `None`.
    """

    def __init__(self, document: Document, view: TopView, **handlers: Callable[..., None]) -> None:
        link, self._kept, self._file = (ColumnDataSource(name=it) for it in ("link", "kept", "file"))
        link.on_change("tags", lambda _, __, tags: handlers[tags[0]](*tags[2:]))  # a count makes each differ
        self._kept.js_on_change("tags", CustomJS(code=_KEEP))
        self._file.js_on_change("tags", CustomJS(code=_SAVE))
        for source in (link, self._kept, self._file):
            document.add_root(source)
        models = {"link": link, "plot": view.plot, "markers": view.markers}
        scripts = (CustomJS(args=models, code=code) for code in (_FOLLOW_POINTER, _RESTORE))
        document.js_on_event("document_ready", *scripts)
        document.js_on_event("connection_lost", CustomJS(code=_SAY_LOST))
        document.config.update(reconnect_session=False, notify_connection_status=False)

    def keep(self, text: str) -> None:
        """Store a text in the tab, where it outlasts a reload and the server."""
        self._kept.tags = [text]

    def download(self, toml: str) -> None:
        self._file.tags = [toml, monotonic()]  # the time makes each click a change
