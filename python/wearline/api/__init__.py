"""Models, systems, networks and results as users hold them. They join the layers below."""
