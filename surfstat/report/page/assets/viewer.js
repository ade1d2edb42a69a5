// The 3D view: its controls, and its link to the tables.
function startViewer(mesh) {
  const viewer = document.getElementById("viewer"), canvas = viewer.querySelector("canvas");
  const status = document.getElementById("status"), probe = document.getElementById("probe");
  // The pixels come from the processor, so the canvas may as well stay there.
  const context = canvas.getContext("2d", { willReadFrequently: true }), renderer = new Renderer(mesh);
  const brain = mesh.pieces.every((piece) => piece.side);
  const side = mesh.pieces.length > 1 || !brain ? [205, 22] : [mesh.pieces[0].side === "left" ? 180 : 0, 0];
  const [azimuth, elevation] = mesh.flat ? [270, 90] : side;
  const home = { azimuth, elevation, zoom: 1, pan: [0, 0], piece: -1 };
  const camera = { ...home }, pieceButtons = new Map();
  let selected = null, frame = 0, settle = 0;

  // Coarse while it moves, and fine once it rests.
  function draw(fine) {
    const ratio = fine ? 2 : 1;
    const width = canvas.clientWidth * ratio, height = canvas.clientHeight * ratio;
    if (!width || !height) return;
    Object.assign(canvas, { width, height });
    renderer.rasterise(camera, width, height);
    context.putImageData(renderer.paint(selected, fine ? 3 : 1), 0, 0);
    context.scale(ratio, ratio);
    if (selected && [-1, selected.piece].includes(camera.piece)) markPeak(ratio);
    if (brain) markSides(ratio);
    for (const [piece, button] of pieceButtons) button.setAttribute("aria-pressed", piece === camera.piece);
    viewer.dataset.state = fine ? "still" : "moving";
  }

  function redraw() {
    viewer.dataset.state = "moving";
    cancelAnimationFrame(frame);
    clearTimeout(settle);
    frame = requestAnimationFrame(() => {
      draw(false);
      settle = setTimeout(draw, 150, true);
    });
  }

  function markPeak(ratio) {
    const [x, y] = renderer.screen.subarray(3 * selected.vertex);
    context.setLineDash(renderer.shows(selected.vertex) ? [] : [3, 3]);
    for (const [colour, width] of [["#1b1f24", 4], ["#fff", 2]]) {
      Object.assign(context, { strokeStyle: colour, lineWidth: width });
      context.beginPath();
      context.arc(x / ratio, y / ratio, 8, 0, 2 * Math.PI);
      context.stroke();
    }
  }

  // A compass of the anatomical axes, or the sides' names under flat maps.
  function markSides(ratio) {
    Object.assign(context, { font: "600 12px sans-serif", textAlign: "center", textBaseline: "middle" });
    Object.assign(context, { fillStyle: "#5f6873", strokeStyle: "#b4bbc4", lineWidth: 1 });
    context.setLineDash([]);
    if (mesh.flat) {
      const shown = mesh.pieces.filter((_, index) => [-1, index].includes(camera.piece));
      context.fillText(shown.map(pieceName).join("  |  "), canvas.clientWidth / 2, 14);
      return;
    }
    const a = camera.azimuth * Math.PI / 180, e = camera.elevation * Math.PI / 180;
    const axes = {
      RL: [-Math.sin(a), Math.sin(e) * Math.cos(a)],
      AP: [Math.cos(a), Math.sin(e) * Math.sin(a)],
      SI: [0, -Math.cos(e)],
    };
    const x = canvas.width / ratio - 52, y = canvas.height / ratio - 46;
    const drawn = [], longest = Object.entries(axes).sort((p, q) => Math.hypot(...q[1]) - Math.hypot(...p[1]));
    for (const [letters, [dx, dy]] of longest) {
      // An axis that points at the viewer, or lies along one already drawn, would only clutter.
      if (Math.hypot(dx, dy) < 0.35 || drawn.some(([u, v]) => Math.abs(u * dy - v * dx) < 0.25)) continue;
      drawn.push([dx, dy]);
      context.beginPath();
      context.moveTo(x - 24 * dx, y - 24 * dy);
      context.lineTo(x + 24 * dx, y + 24 * dy);
      context.stroke();
      const reach = 24 + 9 / Math.hypot(dx, dy);
      context.fillText(letters[0], x + reach * dx, y + reach * dy);
      context.fillText(letters[1], x - reach * dx, y - reach * dy);
    }
  }

  function pieceName(piece, index) {
    if (!piece.side) return `Part ${index + 1}`;
    return (piece.side === "left" ? "Left" : "Right") + (piece.inferred ? " (inferred)" : "");
  }

  // Of many directions, the one that shows most of the cluster, and if possible its peak.
  function bestAngle({ owners, number, vertex, piece }) {
    let best = { score: -1 };
    const angles = [[270, 89], [90, -89]];
    for (let turn = 0; turn < 360; turn += 45) angles.push([turn, 0], [turn, 45], [turn, -45]);
    for (const [azimuth, elevation] of angles) {
      renderer.rasterise({ ...home, azimuth, elevation, piece }, 200, 200);
      let pixels = 1;
      for (let at = 0; at < 200 * 200; at++) pixels += owners[renderer.vertexAt(at)] === number;
      const facing = renderer.light[vertex] ** 3, plain = elevation === 0 && azimuth % 180 === 0;
      const score = pixels * facing * (renderer.shows(vertex) ? 4 : 1) * (plain ? 1.3 : 1);
      if (score > best.score) best = { score, azimuth, elevation };
    }
    return { azimuth: best.azimuth, elevation: best.elevation };
  }

  function select(row, turn) {
    for (const other of document.querySelectorAll("tr.selected")) other.classList.remove("selected");
    selected = null;
    status.textContent = viewer.dataset.cluster = "";
    if (row) {
      const [vertex, piece] = mesh.peaks[row.dataset.vertex];
      // A row without a cluster is a region of the atlas.
      const cluster = Number(row.dataset.cluster || 0), owners = cluster ? renderer.labels : renderer.parcels;
      selected = { owners, number: cluster || owners[vertex], vertex, piece };
      row.classList.add("selected");
      const where = brain ? `, ${mesh.pieces[piece].side} hemisphere` : "";
      const name = cluster ? nameOf(cluster, "Cluster") + where : mesh.atlas[selected.number];
      status.textContent = `${name}: ${valueAt(vertex)} at the ring`;
      viewer.dataset.cluster = cluster || "";
      if (turn) Object.assign(camera, home, { piece }, mesh.flat ? {} : bestAngle(selected));
      if (turn) reveal(row);
    }
    redraw();
  }

  function nameOf(row, word) {
    return mesh.names ? mesh.names[row - 1] : `${word} ${row}`;
  }

  function valueAt(vertex) {
    const value = renderer.stat[vertex];
    return Number.isNaN(value) ? "outside the search region" : `${mesh.symbol} = ${value.toFixed(2)}`;
  }

  function describe(event) {
    const vertex = renderer.face ? vertexUnder(event) : -1, cluster = renderer.labels[vertex];
    const parts = vertex < 0 ? [] : [mesh.atlas[renderer.parcels[vertex]], valueAt(vertex), cluster && nameOf(cluster, "cluster")];
    probe.textContent = parts.filter(Boolean).join(", ");
  }

  function vertexUnder(event) {
    const ratio = renderer.width / canvas.clientWidth;
    return renderer.vertexAt(Math.floor(event.offsetY * ratio) * renderer.width + Math.floor(event.offsetX * ratio));
  }

  function addButton(group, name, action) {
    const button = Object.assign(document.createElement("button"), { type: "button", textContent: name });
    button.addEventListener("click", () => { action(); redraw(); });
    return document.getElementById(group).appendChild(button);
  }

  function move(dx, dy, pan) {
    if (pan || mesh.flat) {
      camera.pan = [camera.pan[0] + dx / canvas.clientHeight, camera.pan[1] + dy / canvas.clientHeight];
    } else {
      camera.azimuth -= 0.5 * dx;
      camera.elevation = Math.max(-90, Math.min(90, camera.elevation + 0.5 * dy));
    }
    redraw();
  }

  function zoom(factor) {
    const before = camera.zoom;
    camera.zoom = Math.max(0.5, Math.min(12, before * factor));
    camera.pan = camera.pan.map((x) => x * camera.zoom / before);
    redraw();
  }

  const views = [
    ["From left", "−x", 180, 0], ["From right", "+x", 0, 0], ["Dorsal", "+z", 270, 90],
    ["Ventral", "−z", 90, -90], ["Anterior", "+y", 90, 0], ["Posterior", "−y", 270, 0],
  ];
  for (const [name, axis, azimuth, elevation] of mesh.flat ? [] : views) {
    addButton("views", brain ? name : `From ${axis}`, () => Object.assign(camera, { azimuth, elevation }));
  }
  if (mesh.pieces.length > 1) {
    for (const [piece, name] of [[-1, "All"], ...mesh.pieces.map(pieceName).entries()]) {
      pieceButtons.set(piece, addButton("pieces", name, () => { camera.piece = piece; }));
    }
  }
  addButton("pieces", "Zoom in", () => zoom(1.3));
  addButton("pieces", "Zoom out", () => zoom(1 / 1.3));
  addButton("pieces", "Reset", () => { Object.assign(camera, home); select(null); });

  let drag = null;
  canvas.addEventListener("pointerdown", (event) => {
    drag = { x: event.clientX, y: event.clientY, distance: 0 };
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!drag) return describe(event);
    const dx = event.clientX - drag.x, dy = event.clientY - drag.y;
    drag = { x: event.clientX, y: event.clientY, distance: drag.distance + Math.hypot(dx, dy) };
    move(dx, dy, event.shiftKey);
  });
  canvas.addEventListener("pointerup", (event) => {
    if (drag && drag.distance < 4 && renderer.face) {
      const row = document.querySelector(`.linked tr[data-cluster="${renderer.labels[vertexUnder(event)]}"]`);
      describe(event);
      select(row, false);
      if (row) row.closest(".scroll").scrollTop = row.offsetTop - 80;
    }
    drag = null;
  });
  canvas.addEventListener("pointercancel", () => { drag = null; });
  canvas.addEventListener("pointerleave", (event) => {
    if (event.pointerType === "mouse") probe.textContent = "";  // A finger leaves after every tap.
  });
  // The bare wheel stays with the page. A pinch on a trackpad arrives as Ctrl and the wheel.
  canvas.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoom(Math.exp(-Math.max(-25, Math.min(25, event.deltaY)) / 120));
  }, { passive: false });
  canvas.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: [-20, 0], ArrowRight: [20, 0], ArrowUp: [0, -20], ArrowDown: [0, 20] }[event.key];
    const factor = { "+": 1.3, "=": 1.3, "-": 1 / 1.3 }[event.key];
    if (event.ctrlKey || event.metaKey || !(step || factor)) return;
    event.preventDefault();
    if (step) move(...step, event.shiftKey);
    else zoom(factor);
  });
  for (const row of document.querySelectorAll(".linked tbody tr[data-vertex]")) {
    row.addEventListener("click", () => select(row, true));
  }
  new ResizeObserver(redraw).observe(viewer);
}

if (document.getElementById("mesh")) startViewer(JSON.parse(document.getElementById("mesh").textContent));
