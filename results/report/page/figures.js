"use strict";

// On a phone a figure's legend and panels are cut from its image and set one below another.
for (const figure of document.querySelectorAll("figure[data-parts]")) {
  const image = figure.querySelector("img");
  const parts = JSON.parse(figure.dataset.parts);
  const shape = image.getAttribute("width") / image.getAttribute("height");
  const stack = document.createElement("div");
  stack.className = "stack";
  stack.setAttribute("role", "img");
  stack.setAttribute("aria-label", image.alt);
  stack.style.setProperty("--image", `url("${image.src}")`);
  const full = Math.max(...[...parts.legend, ...parts.panels].map((part) => part[2]));
  for (const [kind, boxes] of Object.entries(parts)) {
    const row = stack.appendChild(document.createElement("div"));
    row.className = `${kind}-parts`;
    for (const [left, top, width, height] of boxes) {
      const place = (start, size) => `${size < 1 ? (100 * start) / (1 - size) : 0}%`;
      Object.assign(row.appendChild(document.createElement("span")).style, {
        width: `${(100 * width) / full}%`,
        aspectRatio: (shape * width) / height,
        backgroundSize: `${100 / width}% ${100 / height}%`,
        backgroundPosition: `${place(left, width)} ${place(top, height)}`,
      });
    }
  }
  image.after(stack);
  figure.classList.add("stacked");
}
