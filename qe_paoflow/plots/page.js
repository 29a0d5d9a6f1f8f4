// Paints the shapes of shapes.py, which Plotly has no traces for: ribbons, sectors, segments and arrows.
// Each panel's shapes become one image within the plot. It is painted anew after a zoom or a click on the legend, so
// that widths stay the same in pixels. artists.py paints the same shapes, in the same order, for the figure.

const SHARPNESS = 2; // pixels of the image in one of the page

// Return a vector scaled to length 1.
function unit([x, y]) {
  const length = Math.max(Math.hypot(x, y), 1e-12);
  return [x / length, y / length];
}

// Return the unit normal at each point of a line, halfway between those of the steps beside it.
function normals(line) {
  const steps = line.slice(1).map(([x, y], n) => unit([x - line[n][0], y - line[n][1]]));
  return line.map((_, n) => {
    const before = steps[Math.max(n - 1, 0)];
    const after = steps[Math.min(n, steps.length - 1)];
    const [x, y] = unit([before[0] + after[0], before[1] + after[1]]);
    return [y, -x]; // y runs downwards on a page
  });
}

// Fill the polygon with these corners.
function fillPolygon(context, corners, colour) {
  context.beginPath();
  corners.forEach(([x, y]) => context.lineTo(x, y));
  context.fillStyle = colour;
  context.fill();
}

// Each painter gets the shapes, `place` from a point of the axes to pixels, and `colour` of a mark (null if it is off).
const PAINTERS = {
  ribbons(context, shapes, place, colour) {
    for (const ribbon of shapes.lines) {
      const line = ribbon.points.map(place);
      const across = normals(line);
      const edges = ribbon.edges.map((edge) =>
        line.map(([x, y], n) => [x + edge[n] * across[n][0], y + edge[n] * across[n][1]]),
      );
      for (let stripe = 0; stripe + 1 < edges.length; stripe++) {
        const outline = [...edges[stripe], ...[...edges[stripe + 1]].reverse()];
        if (colour(stripe)) fillPolygon(context, outline, colour(stripe));
      }
    }
  },

  sectors(context, shapes, place, colour) {
    shapes.centres.map(place).forEach(([x, y], n) => {
      if (!colour(shapes.which[n])) return;
      // The borders are in turns anticlockwise from the top, and a canvas counts clockwise from the right.
      const [start, stop] = shapes.borders[n].map((turns) => -2 * Math.PI * (turns + 0.25));
      context.beginPath();
      context.moveTo(x, y);
      context.arc(x, y, shapes.radii[n], stop, start);
      context.fillStyle = colour(shapes.which[n]);
      context.fill();
    });
  },

  segments(context, shapes, place, colour) {
    context.lineCap = shapes.cap;
    shapes.ends.forEach((ends, n) => {
      if (!colour(shapes.which[n]) || !(shapes.widths[n] > 0)) return;
      context.beginPath();
      ends.map(place).forEach(([x, y]) => context.lineTo(x, y));
      context.lineWidth = shapes.widths[n];
      context.strokeStyle = colour(shapes.which[n]);
      context.stroke();
    });
  },

  arrows(context, shapes, place, colour) {
    shapes.centres.map(place).forEach(([x, y], n) => {
      if (!colour(shapes.which[n])) return;
      const length = Math.hypot(...shapes.vectors[n]);
      const [right, up] = unit(shapes.vectors[n]);
      // The head is 5 widths of the shaft long and 4 wide. An arrow shorter than that shrinks as a whole.
      const width = Math.min(shapes.width, length / 5);
      const neck = length / 2 - 5 * width;
      const half = [[-length / 2, width / 2], [neck, width / 2], [neck, 2 * width], [length / 2, 0]];
      const outline = [...half, ...half.map(([along, aside]) => [along, -aside]).reverse()];
      const corners = outline.map(([along, aside]) => [x + along * right - aside * up, y - along * up - aside * right]);
      fillPolygon(context, corners, colour(shapes.which[n]));
    });
  },
};

// Return one panel's shapes as an image of Plotly's layout, over the present ranges of its axes.
function panelImage(chart, panel, hidden) {
  const xAxis = chart._fullLayout["xaxis" + panel.number];
  const yAxis = chart._fullLayout["yaxis" + panel.number];
  const canvas = document.createElement("canvas");
  canvas.width = SHARPNESS * xAxis._length;
  canvas.height = SHARPNESS * yAxis._length;
  const context = canvas.getContext("2d");
  context.scale(canvas.width / xAxis._length, canvas.height / yAxis._length);
  const place = ([x, y]) => [xAxis.c2p(x), yAxis.c2p(y)];
  for (const shapes of panel.shapes) {
    const colour = (mark) => (hidden.includes(shapes.groups[mark]) ? null : shapes.colours[mark]);
    PAINTERS[shapes.kind](context, shapes, place, colour);
  }
  return {
    source: canvas.toDataURL(),
    xref: "x" + panel.number,
    yref: "y" + panel.number,
    x: xAxis.range[0],
    y: yAxis.range[1],
    sizex: Math.abs(xAxis.range[1] - xAxis.range[0]),
    sizey: Math.abs(yAxis.range[1] - yAxis.range[0]),
    sizing: "stretch",
    layer: panel.layer,
  };
}

// Paint the panels now, and again whenever their ranges or the marks that are turned off have changed.
function keepPainted(chart, panels) {
  let painted = "";
  function paint() {
    const hidden = chart.data.filter((trace) => trace.visible === "legendonly").map((trace) => trace.legendgroup);
    const ranges = panels.map(({ number }) => ["xaxis", "yaxis"].map((name) => chart._fullLayout[name + number].range));
    const state = JSON.stringify([hidden, ranges]);
    if (state === painted) return;
    painted = state;
    Plotly.relayout(chart, { images: panels.map((panel) => panelImage(chart, panel, hidden)) });
  }
  chart.on("plotly_relayout", paint);
  chart.on("plotly_restyle", paint);
  paint();
}
