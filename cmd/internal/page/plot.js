// span is the number of seconds that a plot shows.
export const span = 30;

// Canvas does not know the page's light-dark() colours, so they are read off an element.
function colour(canvas, name) {
  canvas.style.color = `var(--${name})`;
  return getComputedStyle(canvas).color;
}

function roundStep(range) {
  const power = 10 ** Math.floor(Math.log10(range / 4));
  return power * [1, 2, 5, 10].find((times) => range / (power * times) <= 4);
}

// plot draws series of [seconds, value] up to now. Each has a colour, and may be dots or dashed.
export function plot(canvas, now, series, { least = 1, label }) {
  const scale = devicePixelRatio;
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * scale;
  canvas.height = height * scale;
  const pen = canvas.getContext("2d");
  pen.scale(scale, scale);

  let low = 0, high = least, count = 0;
  for (const { points } of series) {
    for (const [, v] of points) [low, high, count] = [Math.min(low, v), Math.max(high, v), count + 1];
  }
  canvas.dataset.points = count;
  canvas.setAttribute("aria-label", count ? `${label}: from ${low.toFixed(0)} to ${high.toFixed(0)} in the last ${span} s` : `${label}: no data`);
  const step = roundStep(high - low);
  low = low < -step / 5 ? Math.floor(low / step) * step : low;
  high = Math.ceil(high / step) * step;
  const left = 36, top = 7, bottom = height - 17;
  const x = (t) => left + ((t - now + span) / span) * (width - left);
  const y = (v) => bottom - ((v - low) / (high - low)) * (bottom - top);

  pen.font = "11px system-ui, sans-serif";
  pen.textBaseline = "middle";
  pen.textAlign = "right";
  pen.fillStyle = colour(canvas, "faint");
  pen.strokeStyle = colour(canvas, "rule");
  for (let v = Math.ceil(low / step) * step; v <= high + step / 2; v += step) {
    pen.fillText(+v.toFixed(3), left - 6, y(v));
    pen.strokeRect(left, Math.round(y(v)) + 0.5, width, 0);
  }
  for (const ago of [20, 10, 0]) pen.fillText(ago ? `−${ago} s` : "now", x(now - ago) + (ago ? 14 : 0), height - 6);
  if (!count) {
    pen.textAlign = "center";
    pen.fillText("no data", (left + width) / 2, (top + bottom) / 2 - 12);
  }

  pen.beginPath();
  pen.rect(left, 0, width, bottom + 3);
  pen.clip();
  for (const { points, colour: name, dots, dashed } of series) {
    pen.fillStyle = pen.strokeStyle = colour(canvas, name);
    pen.lineWidth = dashed ? 1 : 1.75;
    pen.setLineDash(dashed ? [4, 4] : []);
    pen.beginPath();
    points.forEach(([t, v], i) => {
      if (dots) pen.fillRect(x(t) - dots / 2, y(v) - dots / 2, dots, dots);
      else if (i && t - points[i - 1][0] < 2) pen.lineTo(x(t), y(v));
      else pen.moveTo(x(t), y(v));
    });
    pen.stroke();
  }
}
