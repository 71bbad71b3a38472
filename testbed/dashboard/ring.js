// The picture: the server in the middle, the users around it, and the nodes outside them.

import { $, nodesOf, range, svg } from "./dom.js";

const HUB = 80;

export class Ring {
  constructor(ring, choose) {
    this.ring = ring;
    // Marks shrink with the room that each has, and the circles move out to make more.
    this.mark = Math.min(30, (2 * Math.PI * 350) / (2.35 * ring.users + 32));
    this.outer = 392 - this.mark * 1.2;
    this.inner = this.outer - 42 - this.mark * 2.2;
    this.down = [];
    this.lines = svg("g");
    this.nodes = range(ring.users).map((k) => this.#node(k));
    this.users = range(ring.users).map((k) => this.#user(k, choose));
    this.caption = [-34, -3, 25].map((y, line) => svg("text", { y, class: `line-${line}` }));
    const faint = ring.users * ring.access > 2000 ? [] : range(ring.users);
    $("ring").replaceChildren(
      svg("circle", { r: this.outer, class: "orbit" }),
      ...faint.map((k) => this.#reads(k, "wire")),
      this.lines,
      svg("g", { class: "hub" }, svg("circle", { r: HUB }), ...this.caption),
      ...this.nodes,
      ...this.users,
    );
  }

  update(status) {
    this.down = status.nodes.flatMap((node, k) => (node.state === "down" ? [k] : []));
    status.nodes.forEach((node, k) => {
      this.nodes[k].dataset.state = node.state;
      this.nodes[k].firstChild.textContent = `Node ${k}: ${node.state} ${node.problem}`.trim();
    });
    status.users.forEach((user, k) => {
      const part = (bytes) => Math.min(1, bytes / (user.requested_bytes || 1));
      const arc = (name) => this.users[k].querySelector(name).style;
      arc(".verified").strokeDasharray = `${part(user.delivered_bytes)} 1`;
      arc(".arriving").strokeDasharray = `${part(user.delivered_bytes + user.arriving_bytes)} 1`;
      this.users[k].dataset.state = user.waiting ? "waiting" : user.requested_bytes ? "done" : "idle";
      this.users[k].firstChild.textContent = `User ${k} ${user.file}`.trim();
    });
  }

  // `served` are the users of the message in view, and `chosen` is a user or null.
  highlight(served, chosen, caption, moving) {
    caption.forEach((text, line) => (this.caption[line].textContent = text));
    const drawing = JSON.stringify([served, chosen, moving, this.down]);
    if (drawing === this.drawn) return;
    this.drawn = drawing;
    const near = chosen === null ? [] : nodesOf(this.ring, chosen);
    this.users.forEach((user, k) => {
      user.classList.toggle("served", served.includes(k));
      user.classList.toggle("chosen", k === chosen);
    });
    this.nodes.forEach((node, k) => node.classList.toggle("chosen", near.includes(k)));
    const beam = (k) => `M${this.#at(this.#middle(k), HUB)}L${this.#at(this.#middle(k), this.inner)}`;
    this.lines.replaceChildren(
      ...served.map((k) => this.#reads(k, "read")),
      ...served.map((k) => svg("path", { d: beam(k), class: moving ? "beam moving" : "beam" })),
      ...(chosen === null ? [] : [this.#reads(chosen, "read chosen")]),
    );
  }

  #at(place, radius) {
    const angle = (2 * Math.PI * (place - this.#middle(0))) / this.ring.users;
    return `${radius * Math.sin(angle)},${-radius * Math.cos(angle)}`;
  }

  // A user stands below the middle of its L nodes.
  #middle(user) {
    return user + (this.ring.access - 1) / 2;
  }

  #reads(user, kind) {
    const from = this.#at(this.#middle(user), this.inner);
    const nodes = nodesOf(this.ring, user).filter((node) => !this.down.includes(node));
    const d = nodes.map((node) => `M${from}L${this.#at(node, this.outer)}`);
    return svg("path", { d: d.join(""), class: kind });
  }

  #label(k) {
    const height = Math.min(22, this.mark * (this.ring.users > 100 ? 0.9 : 1.15), 6 + this.mark * 0.54);
    return svg("text", { "font-size": height }, height < 6 ? "" : k);
  }

  #node(k) {
    const half = Math.min(this.mark * 1.15, 5 + this.mark * 0.7);
    const box = { x: -half, y: -half, width: 2 * half, height: 2 * half, rx: half * 0.35 };
    const transform = `translate(${this.#at(k, this.outer)})`;
    return svg("g", { class: "node", transform }, svg("title"), svg("rect", box), this.#label(k));
  }

  #user(k, choose) {
    const shape = { r: this.mark, pathLength: 1, "stroke-width": Math.sqrt(this.mark) * 1.05 };
    const circle = (kind) => svg("circle", { class: kind, ...shape });
    const transform = `translate(${this.#at(this.#middle(k), this.inner)})`;
    const parts = ["face", "arriving", "verified"].map(circle);
    const user = svg("g", { class: "user", transform }, svg("title"), ...parts, this.#label(k));
    user.addEventListener("click", () => choose(k));
    return user;
  }
}
