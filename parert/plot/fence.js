// Draws the sections of a site where they stand, from the side that the reader turns to.
// fence.py describes the images and the walls.
"use strict";

const WIDTH = 1600;
const HEIGHT = 900;
const MARGIN = 70;

function start(fence) {
  const walls = JSON.parse(fence.dataset.walls);
  const images = [...fence.querySelectorAll("img")];
  const canvas = Object.assign(fence.querySelector("canvas"), { width: WIDTH, height: HEIGHT });
  const slider = name => fence.querySelector(`[name=${name}]`);
  const chosen = name => Number(slider(name).value);
  const radius = Math.max(...walls.flatMap(wall => wall.plan.map(place => Math.hypot(...place))));
  const tallest = Math.max(...walls.flatMap(wall => wall.heights.map(Math.abs)));

  function draw() {
    const [turn, tilt] = ["turn", "tilt"].map(name => (chosen(name) * Math.PI) / 180);
    const rise = chosen("stretch") * Math.cos(tilt);
    const half = radius * Math.sin(tilt) + tallest * rise;
    const scale = Math.min((WIDTH / 2 - MARGIN) / radius, (HEIGHT / 2 - MARGIN / 2) / half);
    // The place on the canvas, and how far behind the middle it lies.
    const seen = ([x, y], z) => {
      const behind = x * Math.sin(turn) + y * Math.cos(turn);
      const right = x * Math.cos(turn) - y * Math.sin(turn);
      return [WIDTH / 2 + scale * right, HEIGHT / 2 - scale * (behind * Math.sin(tilt) + z * rise), behind];
    };
    const pen = canvas.getContext("2d");
    pen.resetTransform();
    pen.clearRect(0, 0, WIDTH, HEIGHT);
    // Narrow strips, from the back to the front, hide one another rightly where walls cross.
    const strips = walls.flatMap(({ plan, heights: [bottom, top] }, number) =>
      plan.slice(1).map((end, index) => {
        const corners = [seen(plan[index], top), seen(end, top), seen(plan[index], bottom)];
        return { image: images[number], index, count: plan.length - 1, corners };
      }),
    );
    const behind = ({ corners }) => corners[0][2] + corners[1][2];
    for (const { image, index, count, corners } of strips.sort((a, b) => behind(b) - behind(a))) {
      const [[x, y], [nextX, nextY], [, lowY]] = corners;
      const width = image.naturalWidth / count;
      // A pixel more closes the seam to the next strip.
      const overlap = Math.min(1 / Math.abs(nextX - x), 0.5);
      pen.setTransform(nextX - x, nextY - y, 0, lowY - y, x, y);
      pen.drawImage(image, index * width, 0, width, image.naturalHeight, 0, 0, 1 + overlap, 1);
    }
    pen.resetTransform();
    Object.assign(pen, { font: "24px sans-serif", textAlign: "center", strokeStyle: "white", lineWidth: 5 });
    const write = (text, x, y) => {
      pen.strokeText(text, x, y);
      pen.fillText(text, x, y);
    };
    for (const { name, plan, heights } of walls) {
      const [x, y] = seen(plan[0], heights[1]);
      const room = pen.measureText(name).width / 2;
      write(name, Math.min(Math.max(x, room), WIDTH - room), y - 8);
    }
    const north = [-Math.sin(turn), -Math.cos(turn) * Math.sin(tilt)];
    write("y", 70 + 60 * north[0], 78 + 60 * north[1]);
    Object.assign(pen, { strokeStyle: "black", lineWidth: 3 });
    pen.beginPath();
    pen.arc(70, 70, 3, 0, 2 * Math.PI);
    pen.moveTo(70, 70);
    pen.lineTo(70 + 42 * north[0], 70 + 42 * north[1]);
    pen.stroke();
    for (const [name, unit] of [["turn", "°"], ["tilt", "°"], ["stretch", " times"]]) {
      slider(name).nextElementSibling.value = chosen(name) + unit;
    }
  }

  canvas.addEventListener("pointermove", event => {
    if (!event.buttons) return;
    slider("turn").value = (chosen("turn") - event.movementX / 2 + 360) % 360;
    slider("tilt").value = chosen("tilt") + event.movementY / 2;
    draw();
  });
  fence.addEventListener("input", draw);
  fence.hidden = false;
  draw();
}

addEventListener("load", () => document.querySelectorAll(".fence").forEach(start));
