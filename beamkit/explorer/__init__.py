"""The page that `beamkit explore` opens.

A `scene` is a scenario file that can be edited; it comes from `presets` or through `opening`. A `worker`
process turns it into a `result`. The `page` joins the `controls`, `top_view`, `charts` and `summary` in its
`layout`, and the `server` serves it. `browser` has the scripts that run in the tab.
"""
