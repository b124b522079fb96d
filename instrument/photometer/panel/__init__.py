"""One panel in the fixture: locating it, and taking as much light from it as is needed."""
