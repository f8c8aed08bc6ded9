"""`tofres app`: a page in the browser. All its physics is calls of the public API."""
