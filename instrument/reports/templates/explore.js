// Makes a report's maps explorable. The page is complete without it. map_values.py packs the numbers.
"use strict";
(async () => {
  const byId = (id) => document.getElementById(id);
  const all = (selector, root = document) => [...root.querySelectorAll(selector)];
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
  const FEWEST_PIXELS = 12; // along the longer side, at the highest zoom
  const STANDS_OUT = 6; // times the usual step between neighbours: 5.7 sigma of noise

  // The slider only chooses among rows that are already in the page: no verdict is made here.
  const slider = byId("distance");
  function showDistance() {
    const rows = all("#distances tbody tr"), row = rows[slider.value];
    for (const other of rows) other.classList.toggle("chosen", other === row);
    byId("distance-reading").textContent = row.dataset.sentence;
    slider.setAttribute("aria-valuetext", row.dataset.sentence);
  }
  slider.addEventListener("input", showDistance);
  byId("distance-tool").hidden = false;
  showDistance();

  // The numbers

  if (!window.DecompressionStream) return;
  const data = JSON.parse(byId("map-values").textContent);
  const { width, height, step, pitch_mm: pitch } = data;
  const unit = byId("tools").dataset.unit;
  const halfFloats = Float32Array.from({ length: 65536 }, (_, code) => {
    const exponent = (code >> 10) & 31, fraction = (code & 1023) / 1024;
    return (code >> 15 ? -1 : 1) * (exponent ? (1 + fraction) * 2 ** (exponent - 15) : fraction * 2 ** -14);
  });
  const bit = (bits, index) => (bits[index >> 3] >> (7 - (index & 7))) & 1;

  async function inflate(base64) {
    const text = atob(base64), bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
    return new Uint8Array(await new Response(stream).arrayBuffer());
  }

  async function unpack({ data: base64, scale, offset }) {
    const bytes = await inflate(base64), values = new Float32Array(bytes.length / 2);
    for (let i = 0, code = 0; i < values.length; i++) {
      code = (code + bytes[i] + 256 * bytes[values.length + i] - 128) & 65535;
      values[i] = halfFloats[code] * scale - offset;
    }
    return values;
  }

  function usualStep(values) {
    const steps = [], stride = Math.ceil(values.length / 5000);
    for (let i = 1; i < values.length; i += stride) steps.push(Math.abs(values[i] - values[i - 1]));
    return steps.sort((a, b) => a - b)[steps.length >> 1];
  }

  const columns = Math.ceil(width / step);
  const blockOf = (x, y) => Math.floor(y / step) * columns + Math.floor(x / step);
  const mask = data.mask && (await inflate(data.mask));
  const masked = (x, y) => mask && !bit(mask, y * width + x);
  const means = await unpack(data.luminance), kept = data.luminance.kept;
  const keptBlocks = kept && (await inflate(kept.blocks)), keptPixels = kept && (await unpack(kept));
  const luminance = new Float32Array(width * height);
  for (let block = 0, next = 0; block < means.length; block++) {
    const left = (block % columns) * step, top = Math.floor(block / columns) * step;
    const whole = kept && bit(keptBlocks, block);
    for (let y = top; y < top + step; y++) {
      for (let x = left; x < left + step; x++) {
        const value = whole ? keptPixels[next++] : means[block];
        if (x < width && y < height) luminance[y * width + x] = masked(x, y) ? NaN : value;
      }
    }
  }
  const outlier = STANDS_OUT * usualStep(means) * step; // a pixel has `step` times the noise of a block's mean
  const layers = { luminance: { ...data.luminance, values: luminance, step: 1, columns: width, outlier } };
  for (const [name, layer] of Object.entries(data.jnds)) {
    layers[name] = { ...layer, values: await unpack(layer), step, columns };
  }
  const valueAt = (name, x, y) =>
    masked(x, y) ? NaN : layers[name].values[name === "luminance" ? y * width + x : blockOf(x, y)];
  const figures = (value, digits = 4) => (Math.abs(value) >= 10 ** digits ? value.toFixed(0) : value.toPrecision(digits));

  // The maps. They share one view, whose left and top are in pixels from the image's corner.

  const view = { zoom: 1, left: 0, top: 0 };
  const mostZoom = Math.max(Math.max(width, height) / FEWEST_PIXELS, 1);
  let cursor = null, line = null, lineOpen = false, profiling = false, frame = 0;

  function svg(name, attributes, parent) {
    const node = document.createElementNS("http://www.w3.org/2000/svg", name);
    for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
    return parent.appendChild(node);
  }

  function element(name, className, parent) {
    return parent.appendChild(Object.assign(document.createElement(name), { className }));
  }

  const maps = all("[data-layer] .map").map((box) => {
    const marks = all(":scope > :not(img)", box), canvas = element("canvas", "live", box);
    const stage = element("div", "stage", box);
    stage.append(...marks);
    const overlay = svg("svg", { class: "live", viewBox: `-0.5 -0.5 ${width} ${height}`, preserveAspectRatio: "none" }, stage);
    const strokes = ["under", "over"].map((name) => svg("polyline", { class: name }, overlay));
    Object.assign(box, { tabIndex: 0, role: "application", ariaLabel: box.querySelector("img").alt });
    box.setAttribute("aria-describedby", "map-help");
    box.classList.add("explored");
    const layer = layers[box.closest("[data-layer]").dataset.layer];
    return { box, canvas, strokes, layer, cross: element("span", "cursor live", stage) };
  });

  function shadeOf(value, ticks) {
    let i = 0;
    while (i < ticks.length - 2 && value > ticks[i + 1]) i++;
    return (i + (value - ticks[i]) / (ticks[i + 1] - ticks[i])) / (ticks.length - 1);
  }

  // For each screen pixel along one axis: the image pixel at its centre, and the values that it covers.
  function cover(count, start, size, layer) {
    const scale = size / view.zoom / count, edge = (i) => clamp(Math.round(start + i * scale), 0, size);
    return Array.from({ length: count }, (_, i) => {
      const centre = Math.min(Math.floor(start + (i + 0.5) * scale), size - 1);
      const [first, last] = scale > 1 ? [edge(i), edge(i + 1) - 1] : [centre, centre];
      return { centre, first: Math.floor(first / layer.step), last: Math.floor(last / layer.step) };
    });
  }

  // Where a screen pixel covers many, it shows the highest JND, and any luminance that stands out.
  function paint({ box, canvas, layer }) {
    const density = Math.min(devicePixelRatio, 2), { values, palette, ticks, outlier } = layer;
    canvas.width = Math.max(Math.round(box.clientWidth * density), 1);
    canvas.height = Math.max(Math.round(box.clientHeight * density), 1);
    const picture = new ImageData(canvas.width, canvas.height), rgba = picture.data, shades = palette.length / 3;
    const across = cover(canvas.width, view.left, width, layer);
    let out = -4;
    for (const row of cover(canvas.height, view.top, height, layer)) {
      for (const column of across) {
        out += 4;
        let low = Infinity, high = -Infinity, sum = 0, count = 0;
        for (let y = row.first; y <= row.last; y++) {
          for (let i = y * layer.columns + column.first, end = y * layer.columns + column.last; i <= end; i++) {
            const value = values[i];
            if (Number.isNaN(value)) continue;
            if (value < low) low = value;
            if (value > high) high = value;
            sum += value;
            count++;
          }
        }
        if (!count || masked(column.centre, row.centre)) continue;
        const mean = sum / count, extreme = high - mean > mean - low ? high : low;
        const shown = outlier === undefined ? high : Math.abs(extreme - mean) > outlier ? extreme : mean;
        const colour = 3 * clamp(Math.floor(shadeOf(shown, ticks) * shades), 0, shades - 1);
        rgba[out] = palette[colour];
        rgba[out + 1] = palette[colour + 1];
        rgba[out + 2] = palette[colour + 2];
        rgba[out + 3] = 255;
      }
    }
    canvas.getContext("2d").putImageData(picture, 0, 0);
  }

  function setView(zoom, left, top) {
    view.zoom = zoom;
    view.left = clamp(left, 0, width - width / zoom);
    view.top = clamp(top, 0, height - height / zoom);
    byId("zoom").textContent = `${zoom.toFixed(zoom < 10 ? 1 : 0)}×`;
    for (const { box } of maps) {
      box.style.setProperty("--zoom", zoom);
      box.style.setProperty("--left", view.left / width);
      box.style.setProperty("--top", view.top / height);
      // A finger still scrolls the page while there is nothing to pan.
      box.style.touchAction = zoom > 1 || profiling ? "none" : "pan-y";
    }
    cancelAnimationFrame(frame);
    frame = requestAnimationFrame(() => maps.forEach(paint));
  }

  // A place is [across, down], as shares of the map's box.
  const imagePoint = ([u, v]) => [view.left + (u * width) / view.zoom, view.top + (v * height) / view.zoom];
  const placeOf = ([x, y]) => [((x + 0.5 - view.left) * view.zoom) / width, ((y + 0.5 - view.top) * view.zoom) / height];
  const inImage = ([x, y]) => [clamp(Math.floor(x), 0, width - 1), clamp(Math.floor(y), 0, height - 1)];
  const inView = (pixel) => pixel && placeOf(pixel).every((share) => share >= 0 && share <= 1);

  function bring([x, y], [u, v], zoom) {
    zoom = clamp(zoom, 1, mostZoom);
    setView(zoom, x - (u * width) / zoom, y - (v * height) / zoom);
  }

  function zoomBy(factor, place = inView(cursor) ? placeOf(cursor) : [0.5, 0.5]) {
    bring(imagePoint(place), place, view.zoom * factor);
  }

  function point(pixel) {
    const [x, y] = (cursor = pixel);
    for (const { cross } of maps) {
      cross.style.cssText = `display: block; left: ${(100 * (x + 0.5)) / width}%; top: ${(100 * (y + 0.5)) / height}%`;
    }
    const mm = pitch ? ` (${((x + 0.5) * pitch[0]).toFixed(1)}, ${((y + 0.5) * pitch[1]).toFixed(1)} mm)` : "";
    const parts = [`x ${x}, y ${y}${mm}`];
    if (masked(x, y)) parts.push("masked");
    else {
      const block = kept && !bit(keptBlocks, blockOf(x, y)) ? ` (mean of ${step} × ${step})` : "";
      parts.push(`${figures(valueAt("luminance", x, y))} ${unit}${block}`, `${valueAt("jnd", x, y).toFixed(2)} JND`);
      if (layers.extended) parts.push(`extended ${valueAt("extended", x, y).toFixed(2)} JND`);
    }
    byId("readout").textContent = parts.join(" · ");
  }

  // The profile

  function chart(name, title, pixels, length, lengthUnit) {
    const box = byId("charts"), w = box.clientWidth, h = 130, left = 58, top = 24, bottom = h - 20;
    const plot = svg("svg", { viewBox: `0 0 ${w} ${h}`, role: "img", "data-profile": name }, box);
    const label = (text, x, y, anchor) => (svg("text", { x, y, "text-anchor": anchor }, plot).textContent = text);
    const values = pixels.map(([x, y]) => valueAt(name, x, y)), known = values.filter(Number.isFinite);
    if (!known.length) return label(`${title}: masked`, left, 12, "start");
    const format = name === "luminance" ? (value) => figures(value) : (value) => value.toFixed(2);
    let low = known.reduce((a, b) => Math.min(a, b)), high = known.reduce((a, b) => Math.max(a, b));
    label((plot.ariaLabel = `${title}: ${format(low)} to ${format(high)}`), left, 12, "start");
    // As on the maps, noise stays faint: luminance spans at least 2 %, and JND reaches 1.
    const spare = Math.max((0.02 * Math.abs(high) || 1) - (high - low), 0) / 2;
    [low, high] = name === "luminance" ? [low - spare, high + spare] : [0, Math.max(high, 1)];
    const xOf = (share) => left + share * (w - left - 2);
    const yOf = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
    for (const value of [low, (low + high) / 2, high]) {
      svg("path", { class: "grid", d: `M${left} ${yOf(value)}H${w}` }, plot);
      label(format(value), left - 6, yOf(value) + 4, "end");
    }
    label("0", left, h - 4, "start");
    label(figures(length / 2, 3), xOf(0.5), h - 4, "middle");
    label(`${figures(length, 3)} ${lengthUnit}`, w, h - 4, "end");
    const moves = values.map((value, i) =>
      Number.isNaN(value) ? "" : `${Number.isFinite(values[i - 1]) ? "L" : "M"}${xOf(i / (values.length - 1))} ${yOf(value)}`);
    svg("path", { class: "curve", d: moves.join("") }, plot);
  }

  function setLine(ends) {
    line = ends;
    for (const { strokes } of maps) for (const stroke of strokes) stroke.setAttribute("points", line ? line.join(" ") : "");
    byId("charts").replaceChildren();
    byId("profile").hidden = !line;
    if (!line) return;
    const [[x0, y0], [x1, y1]] = line, dx = x1 - x0, dy = y1 - y0, count = Math.max(Math.abs(dx), Math.abs(dy), 1);
    const pixels = Array.from({ length: count + 1 }, (_, i) => [Math.round(x0 + (dx * i) / count), Math.round(y0 + (dy * i) / count)]);
    const length = pitch ? [Math.hypot(dx * pitch[0], dy * pitch[1]), "mm"] : [Math.hypot(dx, dy), "pixels"];
    byId("profile-title").textContent = `Profile from x ${x0}, y ${y0} to x ${x1}, y ${y1}`;
    chart("luminance", `Luminance, ${unit}`, pixels, ...length);
    chart("jnd", "JND", pixels, ...length);
  }

  // Mouse, touch and keyboard

  const actions = {
    in: () => zoomBy(2),
    out: () => zoomBy(0.5),
    reset() {
      lineOpen = false;
      setLine(null);
      setView(1, 0, 0);
    },
    profile(button) {
      button.ariaPressed = profiling = !profiling;
      setView(view.zoom, view.left, view.top);
    },
  };
  for (const button of all("[data-action]")) button.addEventListener("click", () => actions[button.dataset.action](button));

  function onKey(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const arrow = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    const action = { "+": "in", "=": "in", "-": "out", 0: "reset", Escape: "reset" }[event.key];
    if (!arrow && !action && event.key !== "Enter") return;
    event.preventDefault();
    if (action) return actions[action]();
    if (!inView(cursor)) point(inImage(imagePoint([0.5, 0.5])));
    if (arrow) {
      const stride = event.shiftKey ? 1 : Math.ceil(Math.max(width, height) / view.zoom / 40);
      point(inImage(cursor.map((value, axis) => value + arrow[axis] * stride)));
      const place = placeOf(cursor).map((share) => clamp(share, 0.1, 0.9));
      if (view.zoom > 1) bring(cursor.map((value) => value + 0.5), place, view.zoom);
      if (lineOpen) setLine([line[0], cursor]);
    } else if ((lineOpen = !lineOpen)) setLine([cursor, cursor]);
  }

  for (const { box } of maps) {
    const held = new Map(); // the place of each pointer that is down
    let start = null; // of a line that is being dragged
    const placeIn = (event) => {
      const { left, top, width: w, height: h } = box.getBoundingClientRect();
      return [(event.clientX - left) / w, (event.clientY - top) / h];
    };
    const grip = () => {
      const [a, b = a] = held.values();
      const spread = Math.hypot((a[0] - b[0]) * box.clientWidth, (a[1] - b[1]) * box.clientHeight);
      return { middle: [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2], spread: Math.max(spread, 1) };
    };
    box.addEventListener("pointerdown", (event) => {
      if (event.button) return;
      box.setPointerCapture(event.pointerId);
      box.focus({ preventScroll: true });
      held.set(event.pointerId, placeIn(event));
      point(inImage(imagePoint(placeIn(event))));
      start = held.size === 1 && (profiling || event.shiftKey) ? cursor : null;
      lineOpen = false;
    });
    box.addEventListener("mousedown", (event) => event.preventDefault()); // or Shift would select text
    box.addEventListener("pointermove", (event) => {
      if (held.has(event.pointerId) && !start) {
        const before = grip();
        held.set(event.pointerId, placeIn(event));
        const after = grip();
        bring(imagePoint(before.middle), after.middle, (view.zoom * after.spread) / before.spread);
      }
      point(inImage(imagePoint(placeIn(event))));
      if (start) setLine([start, cursor]);
    });
    box.addEventListener("lostpointercapture", (event) => {
      held.delete(event.pointerId);
      start = null;
    });
    box.addEventListener("wheel", (event) => {
      // The wheel scrolls the page until the reader has chosen a map.
      if (!event.ctrlKey && !maps.some((map) => map.box === document.activeElement)) return;
      event.preventDefault();
      zoomBy(2 ** clamp(-event.deltaY / (event.deltaMode ? 6 : 200), -1, 1), placeIn(event));
    }, { passive: false });
    box.addEventListener("dblclick", (event) => zoomBy(2, placeIn(event)));
    box.addEventListener("keydown", onKey);
  }

  for (const item of all("[data-defect]")) {
    const [x, y, across, down] = item.dataset.defect.split(" ").map(Number), badge = item.querySelector(".badge");
    const button = Object.assign(document.createElement("button"), { className: "badge", textContent: badge.textContent });
    button.title = button.ariaLabel = `Show defect ${badge.textContent} on the maps`;
    badge.replaceWith(button);
    item.classList.add("linked");
    item.addEventListener("click", () => {
      bring([x + 0.5, y + 0.5], [0.5, 0.5], Math.min(width / across, height / down));
      point(inImage([x + 0.5, y + 0.5]));
      byId("explorer").scrollIntoView();
      maps[0].box.focus({ preventScroll: true });
    });
  }

  const departure = data.luminance.departure, roundUp = 10 ** Math.floor(Math.log10(departure) - 1);
  const bound = departure ? figures(Math.ceil(departure / roundUp) * roundUp, 2) : 0;
  byId("precision").textContent = "The values are rounded: luminance to 0.1 %, and JND to 0.01 (about 0.1 % above 10 JND)." + (kept
    ? ` This image is stored in blocks of ${step} × ${step} pixels. The JND is a block's highest. Luminance is a block's` +
      ` mean, from which no pixel differs by more than ${bound} ${unit}. The pixels that stand out most keep their own values.`
    : "");
  for (const id of ["tools", "map-help"]) byId(id).hidden = false;
  addEventListener("resize", () => {
    setView(view.zoom, view.left, view.top);
    setLine(line);
  });
  setView(1, 0, 0);
})();
