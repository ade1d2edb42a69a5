"use strict";

// A z-buffer on a plain canvas, which needs no graphics driver and looks the same everywhere.
// A camera is {azimuth, elevation, zoom, pan, piece}; piece is an index, or -1 for all.
class Renderer {
  constructor(mesh) {
    const types = { u1: Uint8Array, i1: Int8Array, u2: Uint16Array, u4: Uint32Array, f4: Float32Array };
    for (const [name, [type, text]] of Object.entries(mesh.arrays)) {
      const binary = atob(text), bytes = new Uint8Array(binary.length);
      for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
      this[name] = new types[type](bytes.buffer);
    }
    const margin = (byte) => Math.sign(byte) * 2 ** ((Math.abs(byte) - 64) / 8);
    this.inCluster = Float32Array.from(this.inCluster, margin);
    this.significant = Float32Array.from(this.significant, margin);
    this.shown = Uint8Array.from(this.inCluster, (x, v) => x > 0 || this.significant[v] > 0);
    this.flat = mesh.flat;
    this.pieces = mesh.pieces.map((piece) => this.measure(piece.start, piece.stop));
    this.whole = this.measure(0, this.faces.length / 3);
    this.normals = this.vertexNormals();
    this.screen = new Float32Array(this.points.length);
    this.light = new Float32Array(this.grey.length);
  }

  // The centre and half sizes of the box round a range of faces.
  measure(start, stop) {
    const low = [Infinity, Infinity, Infinity], high = [0, 0, 0];
    for (let i = 3 * start; i < 3 * stop; i++) {
      for (let k = 0; k < 3; k++) {
        const x = this.points[3 * this.faces[i] + k];
        low[k] = Math.min(low[k], x);
        high[k] = Math.max(high[k], x);
      }
    }
    const centre = low.map((x, k) => (x + high[k]) / 2), half = low.map((x, k) => (high[k] - x) / 2);
    return { start, stop, centre, half };
  }

  vertexNormals() {
    const { points: p, faces } = this, n = new Float32Array(p.length);
    for (let i = 0; i < faces.length; i += 3) {
      const a = 3 * faces[i], b = 3 * faces[i + 1], c = 3 * faces[i + 2];
      const ux = p[b] - p[a], uy = p[b + 1] - p[a + 1], uz = p[b + 2] - p[a + 2];
      const vx = p[c] - p[a], vy = p[c + 1] - p[a + 1], vz = p[c + 2] - p[a + 2];
      const x = uy * vz - uz * vy, y = uz * vx - ux * vz, z = ux * vy - uy * vx;
      for (const v of [a, b, c]) {
        n[v] += x; n[v + 1] += y; n[v + 2] += z;
      }
    }
    for (let v = 0; v < n.length; v += 3) {
      const length = Math.hypot(n[v], n[v + 1], n[v + 2]) || 1;
      n[v] /= length; n[v + 1] /= length; n[v + 2] /= length;
    }
    return n;
  }

  project(camera, width, height) {
    const { centre, half } = this.pieces[camera.piece] || this.whole;
    const a = camera.azimuth * Math.PI / 180, e = camera.elevation * Math.PI / 180;
    const rx = -Math.sin(a), ry = Math.cos(a);
    const tx = ry * Math.cos(e), ty = -rx * Math.cos(e), tz = Math.sin(e);
    const ux = -tz * ry, uy = tz * rx, uz = Math.cos(e);
    const fit = this.flat ? Math.min(width / half[0], height / half[1]) : Math.min(width / Math.max(...half), height / Math.max(half[2], 0.96 * Math.max(...half)));
    const scale = 0.45 * camera.zoom * fit;
    const x0 = width / 2 + camera.pan[0] * height, y0 = height / 2 + camera.pan[1] * height;
    const { points, normals: n, screen, light } = this;
    for (let v = 0, i = 0; i < points.length; v++, i += 3) {
      const x = points[i] - centre[0], y = points[i + 1] - centre[1], z = points[i + 2] - centre[2];
      screen[i] = x0 + scale * (x * rx + y * ry);
      screen[i + 1] = y0 - scale * (x * ux + y * uy + z * uz);
      screen[i + 2] = scale * (x * tx + y * ty + z * tz);
      const facing = n[i] * tx + n[i + 1] * ty + n[i + 2] * tz;
      const lamp = -0.25 * (n[i] * rx + n[i + 1] * ry) + 0.4 * (n[i] * ux + n[i + 1] * uy + n[i + 2] * uz) + 0.88 * facing;
      light[v] = 0.52 + 0.3 * Math.max(facing < 0 ? -lamp : lamp, 0) + 0.2 * Math.abs(facing);
    }
  }

  // Finds the nearest face at each pixel, and the weights of its second and third corners.
  rasterise(camera, width, height) {
    this.project(camera, width, height);
    const size = width * height;
    if (!this.face || this.face.length < size) {
      this.face = new Int32Array(size);
      this.depth = new Float32Array(size);
      this.weights = new Float32Array(2 * size);
      this.region = new Int32Array(size);
    }
    Object.assign(this, { width, height });
    const { faces, screen: s, face, depth, weights } = this;
    face.fill(-1, 0, size);
    depth.fill(-1e30, 0, size);
    const { start, stop } = this.pieces[camera.piece] || this.whole;
    for (let f = 3 * start; f < 3 * stop; f += 3) {
      const a = 3 * faces[f], b = 3 * faces[f + 1], c = 3 * faces[f + 2];
      const ax = s[a], ay = s[a + 1], bx = s[b] - ax, by = s[b + 1] - ay, cx = s[c] - ax, cy = s[c + 1] - ay;
      const inverse = 1 / (bx * cy - cx * by);
      if (!Number.isFinite(inverse)) continue;
      const left = Math.max(Math.ceil(ax + Math.min(0, bx, cx)), 0) | 0;
      const right = Math.min(Math.floor(ax + Math.max(0, bx, cx)), width - 1) | 0;
      const top = Math.max(Math.ceil(ay + Math.min(0, by, cy)), 0) | 0;
      const bottom = Math.min(Math.floor(ay + Math.max(0, by, cy)), height - 1) | 0;
      for (let row = top; row <= bottom; row++) {
        for (let column = left; column <= right; column++) {
          const x = column - ax, y = row - ay;
          const v = (x * cy - y * cx) * inverse, w = (y * bx - x * by) * inverse;
          if (v < -1e-6 || w < -1e-6 || v + w > 1 + 1e-6) continue;
          const z = (1 - v - w) * s[a + 2] + v * s[b + 2] + w * s[c + 2], at = row * width + column;
          if (z > depth[at]) {
            depth[at] = z; face[at] = f; weights[2 * at] = v; weights[2 * at + 1] = w;
          }
        }
      }
    }
  }

  // The vertex nearest to a pixel of the last picture, or -1.
  vertexAt(at) {
    if (!(this.face[at] >= 0)) return -1;
    const v = this.weights[2 * at], w = this.weights[2 * at + 1], u = 1 - v - w;
    return this.faces[this.face[at] + (u >= v && u >= w ? 0 : v >= w ? 1 : 2)];
  }

  // Whether a vertex is in sight in the last picture.
  shows(vertex) {
    const [x, y, z] = this.screen.subarray(3 * vertex, 3 * vertex + 3);
    return z > this.depth[Math.round(y) * this.width + Math.round(x)] - 0.012 * this.height;
  }

  // Colours the last picture. `selected` is {owners, number}, a cluster or region; the rest then fades.
  paint(selected, lineWidth) {
    const { width, height, faces, face, weights, region, grey, colours, light } = this;
    const { inCluster, significant, opacity, shown, stat } = this;
    const image = new ImageData(width, height), rgba = image.data;
    for (let at = 0; at < width * height; at++) {
      const f = face[at];
      region[at] = 0;
      if (f < 0) continue;
      const a = faces[f], b = faces[f + 1], c = faces[f + 2];
      const v = weights[2 * at], w = weights[2 * at + 1], u = 1 - v - w;
      const inside = u * inCluster[a] + v * inCluster[b] + w * inCluster[c] > 0;
      const strong = u * significant[a] + v * significant[b] + w * significant[c] > 0;
      // A pixel belongs to the nearest corner that is shown: its neighbour may have the other sign.
      let ua = u * shown[a], vb = v * shown[b], wc = w * shown[c];
      const owner = ua >= vb && ua >= wc ? a : vb >= wc ? b : c;
      const chosen = selected && (selected.owners === this.labels
        ? inside && this.labels[owner] === selected.number
        : selected.owners[this.vertexAt(at)] === selected.number);
      let cover = strong || (chosen && inside) ? 1 : inside ? opacity[owner] / 255 : 0;
      if (selected && !chosen) cover *= 0.35;
      region[at] = selected ? (chosen ? 2 : 0) : strong ? 2 : inside ? 1 : 0;
      const shade = u * light[a] + v * light[b] + w * light[c];
      const base = (u * grey[a] + v * grey[b] + w * grey[c]) * (1 - cover);
      if (cover) {
        const positive = stat[owner] > 0;
        if (stat[a] > 0 !== positive) ua = 0;
        if (stat[b] > 0 !== positive) vb = 0;
        if (stat[c] > 0 !== positive) wc = 0;
      }
      for (let k = 0; k < 3; k++) {
        const tint = cover && (ua * colours[3 * a + k] + vb * colours[3 * b + k] + wc * colours[3 * c + k]) / (ua + vb + wc);
        rgba[4 * at + k] = shade * (base + cover * tint);
      }
      rgba[4 * at + 3] = 255;
    }
    this.outline(rgba, lineWidth);
    return image;
  }

  outline(rgba, reach) {
    const { width, height, region, depth } = this;
    const steps = [reach, -reach, reach * width, -reach * width];
    for (let at = reach * width; at < (height - reach) * width; at++) {
      if (!region[at]) continue;
      for (let k = 0; k < 4; k++) {
        const other = at + steps[k];
        if (region[other] < region[at] && Math.abs(depth[other] - depth[at]) < 10 * reach) {
          rgba.fill(region[at] === 2 ? 28 : 125, 4 * at, 4 * at + 3);
          break;
        }
      }
    }
  }
}
