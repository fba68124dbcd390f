"""Reads what a chart draws."""

import io
from xml.etree import ElementTree


def rendered(chart):
    """The texts of the chart as SVG, which shows that Vega can draw it."""
    drawing = io.StringIO()
    chart.save(drawing, format="svg")
    elements = ElementTree.fromstring(drawing.getvalue()).iter("{http://www.w3.org/2000/svg}text")
    return [" ".join(" ".join(element.itertext()).split()) for element in elements]


def shapes(chart, mark):
    """The data of each layer with this kind of mark. It is much quicker than rendering."""
    layers = [layer for layer in chart.layer if layer.mark.type == mark]
    return [row for layer in layers for row in getattr(layer.data, "values", [])]


def texts(chart):
    return [row["text"] for row in shapes(chart, "text")]


def notes(chart):
    return chart["description"]
