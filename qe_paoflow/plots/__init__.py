"""Pictures. Each is first a `Chart`, plain numbers and marks, and from that a figure, a table or a web page."""
