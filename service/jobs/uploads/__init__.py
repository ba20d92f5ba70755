"""Files that are loaded in the browser. Each is read in a process of its own, so that none can stop `serve`."""
