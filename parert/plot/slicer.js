// Draws a map and two sections of each volume in a report, where its sliders say.
// slicer.py describes the image and the grid.
"use strict";

const MARGIN = { left: 130, right: 30, top: 20, bottom: 80 };
const WIDTH = 1000;
// By the axis that points up.
const TALLEST = { y: 850, z: 520 };

const written = value => String(Number(value.toPrecision(10)));

function blank(width, height) {
  return Object.assign(document.createElement("canvas"), { width, height });
}

function cleared(canvas, width, height) {
  Object.assign(canvas, { width, height });
  const pen = canvas.getContext("2d");
  return Object.assign(pen, { font: "24px sans-serif", textAlign: "center", textBaseline: "middle" });
}

function line(pen, x0, y0, x1, y1, colour = "black", width = 1.5) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.beginPath();
  pen.moveTo(x0, y0);
  pen.lineTo(x1, y1);
  pen.stroke();
}

// A black line with a white edge shows on any colour.
function marker(pen, ...ends) {
  line(pen, ...ends, "white", 5);
  line(pen, ...ends, "black", 2);
}

// Sizes a canvas for two of the axes x, y and z, labels them, and returns their scales.
function framed(canvas, grid, across, up) {
  const [left, right] = grid.ranges[across];
  const [bottom, top] = grid.ranges[up];
  const stretch = up === "z" ? grid.exaggeration : 1;
  const room = WIDTH - MARGIN.left - MARGIN.right;
  const scale = Math.min(room / (right - left), TALLEST[up] / (stretch * (top - bottom)));
  const x = value => MARGIN.left + scale * (value - left);
  const y = value => MARGIN.top + scale * stretch * (top - value);
  const pen = cleared(canvas, WIDTH, Math.ceil(y(bottom) + MARGIN.bottom));
  let free = -Infinity;
  for (const tick of grid.ticks[across]) {
    const half = pen.measureText(written(tick)).width / 2 + 8;
    line(pen, x(tick), y(bottom), x(tick), y(bottom) + 8);
    if (x(tick) - half > free) {
      pen.fillText(written(tick), x(tick), y(bottom) + 26);
      free = x(tick) + half;
    }
  }
  const names = `${across} (m) across, ${up === "z" ? "elevation" : up} (m) up`;
  const note = stretch === 1 ? "" : `, exaggerated ${stretch} times`;
  pen.fillText(names + note, Math.max(x((left + right) / 2), 290), y(bottom) + 60);
  pen.textAlign = "right";
  for (const tick of grid.ticks[up]) {
    line(pen, x(left) - 8, y(tick), x(left), y(tick));
    pen.fillText(written(tick), x(left) - 12, y(tick));
  }
  const box = [x(left), y(top), x(right) - x(left), y(bottom) - y(top)];
  pen.strokeRect(...box);
  return { pen, x, y, box };
}

function start(slicer) {
  const grid = JSON.parse(slicer.dataset.grid);
  const sheet = slicer.querySelector("img");
  const counts = { x: sheet.naturalWidth, y: grid.rows };
  const slider = name => slicer.querySelector(`[name=${name}]`);
  const chosen = name => Number(slider(name).value);
  const canvas = name => slicer.querySelector(`.${name}`);
  const size = axis => (grid.ranges[axis][1] - grid.ranges[axis][0]) / counts[axis];
  const place = (axis, index) => grid.ranges[axis][0] + (index + 0.5) * size(axis);
  // Level ground has a single height.
  const height = (column, row) => grid.heights[row]?.[column] ?? grid.heights[0][0];
  let map;

  function drawMap() {
    const slice = blank(counts.x, counts.y);
    slice.getContext("2d").drawImage(sheet, 0, -chosen("depth") * counts.y);
    map = framed(canvas("map"), grid, "x", "y");
    const { pen, x, y, box: [left, top, width, tall] } = map;
    pen.save();
    // The rows of the image rise with y.
    pen.scale(1, -1);
    pen.drawImage(slice, left, -top - tall, width, tall);
    pen.restore();
    const dot = grid.isCrowded ? 1.5 : 3;
    for (const [east, north] of grid.electrodes) {
      pen.fillRect(x(east) - dot / 2, y(north) - dot / 2, dot, dot);
    }
    const [east, north] = [x(place("x", chosen("x"))), y(place("y", chosen("y")))];
    marker(pen, east, top, east, top + tall);
    marker(pen, left, north, left + width, north);
  }

  function drawSection(axis) {
    const at = index => (axis === "x" ? [index, chosen("y")] : [chosen("x"), index]);
    const flat = blank(counts[axis], grid.depths);
    const copier = flat.getContext("2d");
    for (let depth = 0; depth < grid.depths; depth++) {
      for (let index = 0; index < counts[axis]; index++) {
        const [column, row] = at(index);
        copier.drawImage(sheet, column, depth * counts.y + row, 1, 1, index, depth, 1, 1);
      }
    }
    const { pen, x, y, box: [left, , width] } = framed(canvas(`along-${axis}`), grid, axis, "z");
    const wide = blank(Math.round(width), grid.depths);
    wide.getContext("2d").drawImage(flat, 0, 0, wide.width, wide.height);
    const depth = chosen("depth") * grid.step;
    // Each column of pixels hangs from the surface.
    for (let pixel = 0; pixel < wide.width; pixel++) {
      const index = Math.min(Math.max((pixel / wide.width) * counts[axis] - 0.5, 0), counts[axis] - 1);
      const [before, after] = [Math.floor(index), Math.ceil(index)].map(one => height(...at(one)));
      const surface = before + (index % 1) * (after - before);
      const tall = y(surface - (grid.depths - 0.5) * grid.step) - y(surface);
      pen.drawImage(wide, pixel, 0.5, 1, grid.depths - 0.5, left + pixel, y(surface), 1, tall);
      if (pixel % 16 < 9) pen.fillRect(left + pixel, y(surface - depth) - 1, 1, 2);
    }
    const crossing = x(place(axis, chosen(axis)));
    marker(pen, crossing, y(grid.ranges.z[0]), crossing, y(grid.ranges.z[1]));
  }

  function drawBar() {
    const pen = cleared(canvas("bar"), WIDTH, 110);
    const colours = blank(counts.x, 1);
    colours.getContext("2d").drawImage(sheet, 0, 1 - sheet.naturalHeight);
    const width = WIDTH - MARGIN.left - MARGIN.right;
    pen.drawImage(colours, MARGIN.left, 5, width, 26);
    for (const [value, fraction] of grid.bar) {
      const x = MARGIN.left + fraction * width;
      line(pen, x, 31, x, 39);
      pen.fillText(written(value), x, 56);
    }
    pen.fillText(grid.label, MARGIN.left + width / 2, 92);
  }

  function draw() {
    drawMap();
    for (const axis of "xy") {
      drawSection(axis);
      const digits = Math.max(0, 1 - Math.floor(Math.log10(size(axis))));
      slider(axis).nextElementSibling.value = `${axis} = ${place(axis, chosen(axis)).toFixed(digits)} m`;
    }
    slider("depth").nextElementSibling.value = `${written(chosen("depth") * grid.step)} m`;
  }

  canvas("map").addEventListener("click", event => {
    const zoom = WIDTH / event.target.clientWidth;
    const [left, top, width, tall] = map.box;
    slider("x").value = Math.floor(((zoom * event.offsetX - left) / width) * counts.x);
    slider("y").value = Math.floor((1 - (zoom * event.offsetY - top) / tall) * counts.y);
    draw();
  });
  slicer.addEventListener("input", draw);
  slicer.hidden = false;
  drawBar();
  draw();
}

addEventListener("load", () => document.querySelectorAll(".slicer").forEach(start));
