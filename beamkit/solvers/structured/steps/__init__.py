"""The compiled steps from which `layout` joins the model of a problem. Each belongs to one part of it."""
