// Draw the map from the page's data, and link it to the table of clusters.
// Users' text only ever goes into textContent.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("data").textContent);
  const RADIUS = 6378137, RADIANS = Math.PI / 180, POLE = 85; // Those of Web Mercator.
  const SEA = "#dfeaf3", LAND = "#fbfaf6", INK = "#1d2530", ALARM = "#e0001b";
  const SMALLEST_DOT = 1.8, LARGEST_DOT = 40; // In pixels, where dots show loads.
  const REACH = 14; // The pointer finds a row within this many pixels.
  const NUMBERED = 150; // Up to this many centers show their numbers.

  const east = (longitude) => RADIUS * longitude * RADIANS;
  const north = (latitude) =>
    RADIUS * Math.asinh(Math.tan(Math.max(-POLE, Math.min(POLE, latitude)) * RADIANS));
  const xsOf = (lines) => lines.map((line) => line[0].map(east));
  const ysOf = (lines) => lines.map((line) => line[1].map(north));
  const source = (columns) => new Bokeh.ColumnDataSource({ data: columns });
  const field = (name) => ({ field: name });

  function colorOf(className) {
    const probe = document.body.appendChild(document.createElement("b"));
    probe.className = className;
    const color = getComputedStyle(probe).color;
    probe.remove();
    return color;
  }
  const palette = new Map([...new Set(data.colors)].map((color) => [color, colorOf(`c${color}`)]));
  const colors = data.colors.map((color) => palette.get(color)), gray = colorOf("outlier");
  const x = data.points[0].map(east), y = data.points[1].map(north);

  const wheel = new Bokeh.WheelZoomTool({ zoom_on_axis: false, maintain_focus: false });
  const plot = Bokeh.Plotting.figure({
    x_range: new Bokeh.Range1d(), y_range: new Bokeh.Range1d(),
    x_axis_type: null, y_axis_type: null, min_border: 0, sizing_mode: "stretch_both",
    tools: [new Bokeh.PanTool(), wheel], toolbar_location: null, background_fill_color: SEA,
  });
  plot.toolbar.active_scroll = wheel;

  const land = data.backdrop.flatMap((layer) => {
    const [left, bottom, right, top] = layer.box;
    const areas = (rings, color) =>
      plot.patches({ xs: xsOf(rings), ys: ysOf(rings), fill_color: color, line_color: null });
    const lines = (own, color) =>
      plot.multi_line({ xs: xsOf(own), ys: ysOf(own), line_color: color });
    return [
      areas([[[left, right, right, left], [bottom, bottom, top, top]]], SEA),
      areas(layer.land, LAND), areas(layer.lakes, SEA),
      lines(layer.states, "#c9c5bb"), lines(layer.countries, "#8f8a7e"),
    ];
  });

  const outlinesOf = (clusters) => ({
    xs: clusters.map((cluster) => data.outlines[cluster].map(xsOf)),
    ys: clusters.map((cluster) => data.outlines[cluster].map(ysOf)),
    color: clusters.map((cluster) => colors[cluster]),
  });
  const outlined = [...colors.keys()].filter((cluster) => data.outlines[cluster].length);
  const shapes = { xs: field("xs"), ys: field("ys"), fill_color: field("color") };
  plot.multi_polygons({
    ...shapes, source: source(outlinesOf(outlined)), fill_alpha: 0.18, line_color: field("color"),
  });
  const size = Math.max(2, Math.min(7, 300 / Math.sqrt(x.length)));
  const heaviest = (data.loads ?? []).reduce((a, b) => Math.max(a, b), 0);
  const meanLoad = (data.loads ?? []).reduce((a, b) => a + b / x.length, 0);
  const perLoad = Math.min(LARGEST_DOT ** 2 / heaviest, (1.5 * size) ** 2 / meanLoad);
  const sizes = x.map((_, row) =>
    heaviest ? Math.max(SMALLEST_DOT, Math.sqrt(perLoad * data.loads[row])) : size);
  plot.scatter({
    x: field("x"), y: field("y"), size: field("size"), fill_color: field("color"),
    fill_alpha: heaviest ? 0.8 : 1, line_color: null,
    source: source({
      x, y, size: sizes, color: data.clusters.map((cluster) => colors[cluster] ?? gray),
    }),
  });
  const rings = (rows, color, width) => plot.scatter({
    x: field("x"), y: field("y"), size: field("size"), fill_color: null, line_color: color,
    line_width: width,
    source: source({
      x: rows.map((row) => x[row]), y: rows.map((row) => y[row]),
      size: rows.map((row) => sizes[row] + 3),
    }),
  });
  rings(data.stranded, ALARM, 2);
  plot.multi_line({
    xs: xsOf(data.bridges), ys: ysOf(data.bridges), line_color: INK, line_width: 2,
    line_dash: "dashed",
  });
  const moved = rings(data.moved, INK, 1);
  const chosen = source(outlinesOf([]));
  plot.multi_polygons({ ...shapes, source: chosen, fill_alpha: 0.2, line_color: INK, line_width: 3 });
  const centers = { x: data.centers[0].map(east), y: data.centers[1].map(north) };
  const isNumbered = colors.length <= NUMBERED;
  plot.scatter({ ...centers, size: isNumbered ? 19 : 5, fill_color: "#fff", line_color: INK });
  if (isNumbered) {
    plot.text({
      ...centers, text: data.numbers.map(String), text_color: INK, text_font_size: "10px",
      text_align: "center", text_baseline: "middle",
    });
  }

  const metersPerPixel = () => (plot.x_range.end - plot.x_range.start) / byId("map").clientWidth;
  function look(middleX, middleY, scale) {
    const halfX = scale * byId("map").clientWidth / 2, halfY = scale * byId("map").clientHeight / 2;
    plot.x_range.setv({ start: middleX - halfX, end: middleX + halfX });
    plot.y_range.setv({ start: middleY - halfY, end: middleY + halfY });
  }
  function frame(xs, ys, room) {
    const ends = (all) => [Math.min, Math.max].map((end) => all.reduce((a, b) => end(a, b)));
    const [left, right] = ends(xs), [bottom, top] = ends(ys), box = byId("map");
    const scale = Math.max((right - left) / box.clientWidth, (top - bottom) / box.clientHeight, 1);
    look((left + right) / 2, (bottom + top) / 2, room * scale);
  }
  const middle = (range) => (range.start + range.end) / 2;
  function showWidth() {
    const meters = metersPerPixel() * byId("map").clientWidth;
    const km = meters / Math.cosh(middle(plot.y_range) / RADIUS) / 1000;
    byId("width").textContent = `${Number(km.toPrecision(2)).toLocaleString("en")} km across`;
  }
  plot.x_range.change.connect(showWidth);
  plot.y_range.change.connect(showWidth);

  function nearest(event) {
    let best = 0, least = Infinity;
    for (let row = 0; row < x.length; row++) {
      const squared = (x[row] - event.x) ** 2 + (y[row] - event.y) ** 2;
      if (squared < least) [best, least] = [row, squared];
    }
    return { row: best, pixels: Math.sqrt(least) / metersPerPixel() };
  }
  const before = new Map(data.moved.map((row, at) => [row, data.before[at]]));
  const stranded = new Set(data.stranded);
  function showTip(event) {
    const { row, pixels } = nearest(event), tip = byId("tip"), cluster = data.clusters[row];
    tip.hidden = pixels > REACH;
    tip.textContent = (data.ids ? `${data.ids[row]}: ` : "")
      + (cluster < 0 ? "outlier" : `cluster ${data.titles[cluster]}`)
      + (data.loads ? `, load ${data.loads[row].toLocaleString("en")}` : "")
      + (stranded.has(row) ? ", stranded" : "")
      + (before.has(row) ? `, before ${before.get(row)}` : "");
    const room = byId("map").clientWidth - tip.offsetWidth;
    tip.style.left = `${Math.max(0, Math.min(event.sx + REACH, room))}px`;
    tip.style.top = `${Math.max(0, event.sy - REACH - tip.offsetHeight)}px`;
  }
  function choose(cluster) {
    chosen.data = outlinesOf(outlined.filter((each) => each === cluster));
    document.querySelector("#list .chosen")?.classList.remove("chosen");
    const row = document.querySelector(`#list [data-cluster="${cluster}"]`);
    row?.classList.add("chosen");
    return row;
  }
  const on = (name, execute) => [name, [{ execute: (event) => execute(event) }]];
  plot.js_event_callbacks = Object.fromEntries([
    on("mousemove", showTip),
    on("mouseleave", () => { byId("tip").hidden = true; }),
    on("tap", (event) => {
      showTip(event);
      const row = choose(data.clusters[nearest(event).row]);
      if (row) byId("list").scrollTop = row.offsetTop - byId("list").clientHeight / 2;
    }),
  ]);
  for (const row of document.querySelectorAll("#list [data-cluster]")) {
    const cluster = Number(row.dataset.cluster);
    row.onclick = () => {
      choose(cluster);
      const outer = data.outlines[cluster].map((polygon) => polygon[0]);
      if (outer.length) frame(xsOf(outer).flat(), ysOf(outer).flat(), 1.8);
      byId("frame").scrollIntoView({ block: "nearest" });
    };
    row.onkeydown = (event) => event.key === "Enter" && row.click();
  }

  let streets = null;
  byId("tiles").checked = false; // A browser may remember it from an earlier visit.
  // OpenStreetMap refuses requests with no Referer, and a page that is opened as a file sends none.
  const isServed = location.protocol.startsWith("http");
  byId("tiles").disabled = !isServed;
  byId("unserved").hidden = isServed;
  byId("tiles").onchange = ({ target }) => {
    if (streets === null) {
      const attribution = "© OpenStreetMap contributors";
      const tile_source = new Bokeh.WMTSTileSource({ url: data.tiles, attribution, max_zoom: 19 });
      streets = new Bokeh.TileRenderer({ tile_source });
      plot.renderers = [streets, ...plot.renderers];
    }
    streets.visible = target.checked;
    for (const layer of land) layer.visible = !target.checked;
  };
  if (byId("moved")) byId("moved").onchange = ({ target }) => { moved.visible = target.checked; };
  byId("whole").onclick = () => { choose(-1); frame(x, y, 1.12); };
  addEventListener("resize", () => {
    const scale = (plot.y_range.end - plot.y_range.start) / byId("map").clientHeight;
    look(middle(plot.x_range), middle(plot.y_range), scale);
  });

  frame(x, y, 1.12);
  Bokeh.Plotting.show(plot, "#map").then(() => byId("map").classList.add("drawn"));
})();
