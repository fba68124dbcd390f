"""The look of the charts, and a sheet to draw on in pixels.

The user's text is only ever a value in a chart's data, never a field's name or an expression.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import altair as alt

from polars_seqmine.plot.words import FONT_SIZE, text_width, wrapped

Point: TypeAlias = tuple[float, float]

INK, MUTED, GREY, PALE = "#1f2933", "#52606d", "#9aa5b1", "#eef1f4"
BLUE, AMBER, RED = "#3b7dd8", "#e8962e", "#d64545"
COLOURS = [BLUE, AMBER, "#3aa981", "#9065c0", "#35b0c9", "#d9709f", "#8fae3a", "#a9794f"]
FONT = "Arial, Liberation Sans, Helvetica, sans-serif"  # all of the same widths
LINE_HEIGHT = 15  # pixels
# Points along an S from (0, 0) to (1, 1), which starts and ends level.
S_CURVE = [(point / 12, (point / 12) ** 2 * (3 - point / 6)) for point in range(13)]


def chart_of(rows: Iterable[Mapping[str, Any]]) -> alt.Chart:
    return alt.Chart(alt.InlineData(list(rows)))


def colours_of(names: Iterable[Any]) -> dict[Any, str]:
    """A colour for each name, in the order of their first appearance."""
    return {name: COLOURS[place % len(COLOURS)] for place, name in enumerate(dict.fromkeys(names))}


def tint(colour: str, strength: float) -> str:
    """The colour mixed with white, from white at 0 to the colour itself at 1."""
    channels = (round(255 - (255 - channel) * strength) for channel in bytes.fromhex(colour[1:]))
    return "#" + bytes(channels).hex()


def titled(
    layers: Sequence[alt.Chart], title: str, notes: Iterable[str], width: float, height: float
) -> alt.LayerChart:
    """The layers as one chart. The notes that are not empty go under its title."""
    subtitle = " ".join(filter(None, notes))
    heading = alt.TitleParams(
        title,
        subtitle=wrapped(subtitle, max(width, 320)) if subtitle else [],
        anchor="start",
        offset=12,
        font=FONT,
        fontSize=15,
        color=INK,
        subtitleFont=FONT,
        subtitleFontSize=FONT_SIZE,
        subtitleColor=MUTED,
        subtitleLineHeight=LINE_HEIGHT,
    )
    view = alt.ViewBackground(stroke=None)
    return alt.LayerChart(
        layer=list(layers),
        title=heading,
        description=subtitle,
        view=view,
        width=width,
        height=height,
    )


class Sheet:
    """Collects shapes at positions in pixels, with y running down, and makes a chart of them.

    From the back, the layers are ribbons, boxes, lines, arrowheads and text. A shape's `tip` is
    shown when the pointer rests on it.
    """

    def __init__(self) -> None:
        self._ribbons: list[dict[str, Any]] = []
        self._boxes: list[dict[str, Any]] = []
        self._lines: list[dict[str, Any]] = []
        self._arrowheads: list[dict[str, Any]] = []
        self._texts: list[dict[str, Any]] = []

    def ribbon(self, top: Sequence[Point], thickness: float, colour: str, tip: str) -> None:
        """Add a band of even thickness whose top edge runs through these points."""
        style = {"shape": len(self._ribbons), "colour": colour, "tip": tip}
        self._ribbons += [{"x": x, "y": y, "y2": y + thickness, **style} for x, y in top]

    def box(
        self,
        corner: Point,
        size: Point,
        colour: str,
        tip: str,
        outline: str | None = None,
        is_dashed: bool = False,
    ) -> None:
        """Add a rectangle, given its top left corner and its width and height."""
        x, y = corner
        style = {"colour": colour, "outline": outline, "dash": [3, 2] if is_dashed else [1, 0]}
        self._boxes.append(
            {"x": x, "y": y, "x2": x + size[0], "y2": y + size[1], "tip": tip} | style
        )

    def line(self, points: Sequence[Point], colour: str, thickness: float, tip: str = "") -> None:
        style = {"shape": len(self._lines), "colour": colour, "thickness": thickness, "tip": tip}
        self._lines += [{"x": x, "y": y, "order": n, **style} for n, (x, y) in enumerate(points)]

    def whisker(self, left: float, right: float, y: float, tip: str) -> None:
        left_end = [(left, y - 4), (left, y + 4), (left, y)]
        self.line([*left_end, (right, y), (right, y - 4), (right, y + 4)], INK, 1.2, tip)

    def arrowhead(self, centre: Point, degrees: float, area: float, colour: str) -> None:
        """Add an arrowhead. At 0 degrees it points up, and it turns clockwise."""
        x, y = centre
        self._arrowheads.append({"x": x, "y": y, "angle": degrees, "area": area, "colour": colour})

    def text(
        self,
        corner: Point,
        lines: Sequence[str],
        colour: str = INK,
        align: str = "left",
        tip: str = "",
    ) -> float:
        """Write lines down from a point on their top edge. Returns the y of their bottom edge."""
        x, top = corner
        for place, line in enumerate(lines):
            y = top + LINE_HEIGHT * (place + 0.5)
            right = x + text_width(line) * {"left": 1, "center": 0.5, "right": 0}[align]
            style = {"colour": colour, "align": align, "tip": tip or line}
            self._texts.append({"x": x, "y": y, "x2": right, "text": line} | style)
        return top + LINE_HEIGHT * len(lines)

    def chart(self, title: str, notes: Iterable[str]) -> alt.LayerChart:
        """All shapes as one chart, which is just large enough to hold them."""
        shapes = [*self._ribbons, *self._boxes, *self._lines, *self._texts]
        width = max((shape.get("x2", shape["x"]) for shape in shapes), default=0) + 2
        height = max((shape.get("y2", shape["y"]) for shape in shapes), default=0) + 8
        position = {
            "x": alt.X("x:Q", axis=None, scale=alt.Scale(domain=[0, width], nice=False)),
            "y": alt.Y("y:Q", axis=None, scale=alt.Scale(domain=[height, 0], nice=False)),
        }
        shared: dict[str, Any] = position | {"color": _as_given("colour", "nominal")}
        layers = [
            chart_of(self._ribbons)
            .mark_area(opacity=0.35, orient="vertical", aria=False)
            .encode(**shared, y2="y2:Q", detail="shape:N", tooltip="tip:N"),
            chart_of(self._boxes)
            .mark_rect(
                cornerRadius=2,
                stroke=alt.ExprRef("datum.outline"),
                strokeDash=alt.ExprRef("datum.dash"),
            )
            .encode(**shared, x2="x2:Q", y2="y2:Q", tooltip="tip:N", description="tip:N"),
            chart_of(self._lines)
            .mark_line(aria=False)
            .encode(
                **shared,
                strokeWidth=_as_given("thickness", "quantitative"),
                detail="shape:N",
                order="order:Q",
                tooltip="tip:N",
            ),
            chart_of(self._arrowheads)
            .mark_point(shape="triangle", filled=True, opacity=1, aria=False)
            .encode(
                **shared,
                angle=_as_given("angle", "quantitative"),
                size=_as_given("area", "quantitative"),
            ),
            chart_of(self._texts)
            .mark_text(font=FONT, fontSize=FONT_SIZE, align=alt.ExprRef("datum.align"))
            .encode(**shared, text="text:N", tooltip="tip:N", description="tip:N"),
        ]
        return titled(layers, title, notes, width, height)


def _as_given(field: str, kind: str) -> Any:
    """A channel that takes the field's values as they are, with no scale and no legend."""
    return {"field": field, "type": kind, "scale": None}
