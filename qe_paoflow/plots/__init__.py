"""The drawing engine. A capability describes its picture as a `Chart`, and this folder draws it.

chart.py says what a chart is, and look.py holds the user's choices of size, colours and style. From a chart,
figure.py makes a figure of Matplotlib, page.py a web page and table.py a table of the numbers. files.py and canvas.py
are the ways in for the commands and for Python.
"""
