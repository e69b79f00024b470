// Selecting an event in a diagram. All else on the page is there without this script.
// Users' text is only ever set as text, never as markup.

/**
 * @typedef {[before: string, differing: string, after: string]} Excerpt
 *
 * @typedef {object} TraceEvent
 * @property {number} lane
 * @property {number} x
 * @property {number} y
 * @property {number} file
 * @property {number} line
 * @property {string} source
 * @property {number} [sender] The drawn event that this one receives from.
 * @property {string} past A bit for each event, four to a hexadecimal digit.
 * @property {number} delivered
 * @property {string} [object]
 * @property {Excerpt | string} reference A string says why there is none.
 * @property {Excerpt} [observed]
 * @property {boolean} [right]
 *
 * @typedef {{lanes: string[], files: string[], events: TraceEvent[]}} Details
 */

/**
 * @param {string} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/**
 * @param {TraceEvent} event
 * @param {number} index
 */
function hasInPast(event, index) {
  return ((parseInt(event.past[index >> 2], 16) >> (index & 3)) & 1) === 1;
}

/**
 * @param {Excerpt | string} value
 * @param {"ins" | "del"} tag
 */
function showValue(value, tag) {
  if (typeof value === "string") return element("span", "absent", value);
  const [before, differing, after] = value;
  return element("code", "", before, differing && element(tag, "", differing), after);
}

/** @param {TraceEvent} event */
function showStates(event) {
  const messages = `${event.delivered.toLocaleString("en")} message${event.delivered === 1 ? "" : "s"}`;
  const object = event.object === undefined ? "" : ` of "${event.object}"`;
  const outcome = event.right === undefined ? "" : event.right ? ": matches" : ": differs";
  return [
    element(
      "div",
      "reference",
      element("h4", "", `Reference state${object} after ${messages}`),
      showValue(event.reference, "ins"),
    ),
    element(
      "div",
      "observed",
      element("h4", "", `Observed${outcome}`),
      showValue(event.observed ?? "not read at this event", "del"),
    ),
  ];
}

class Figure {
  /** @param {HTMLElement} figure */
  constructor(figure) {
    /** @type {Details} */
    this.details = JSON.parse(figure.querySelector("script")?.textContent ?? "");
    /** @type {SVGElement[]} */
    this.marks = Array.from(figure.querySelectorAll("g.event"));
    this.cone = figure.querySelector(".cone");
    this.scroller = figure.querySelector(".scroll");
    this.pane = element("div", "pane");
    this.pane.setAttribute("aria-live", "polite");
    const key = element("span", "", element("i", "swatch"), "causal past");
    figure.querySelector("figcaption > :last-child")?.before(key);
    figure.append(this.pane);

    this.marks.forEach((mark, index) => {
      mark.setAttribute("role", "button");
      mark.addEventListener("click", () => this.focus(index));
      mark.addEventListener("keydown", (press) => this.onKey(press, index));
    });
    for (const number of figure.parentElement?.querySelectorAll("[data-event]") ?? []) {
      const button = element("button", "number", ...number.childNodes);
      button.title = "Select this event in the diagram";
      button.addEventListener("click", () => this.focus(Number(number.getAttribute("data-event"))));
      number.replaceWith(button);
    }
    const fault = this.marks.findIndex((mark) => mark.classList.contains("fault"));
    if (fault < 0) {
      this.clear(0);
    } else {
      this.select(fault);
      this.reveal(fault);
    }
  }

  /**
   * @param {KeyboardEvent} press
   * @param {number} index
   */
  onKey(press, index) {
    if (press.altKey || press.ctrlKey || press.metaKey) return;
    const target = this.target(press.key, index);
    if (press.key === "Escape") this.clear(index);
    else if (target !== undefined) this.focus(target);
    else return;
    press.preventDefault();
  }

  /**
   * The event that a key leads to from the one at `index`, if it is a key of ours.
   * @param {string} key
   * @param {number} index
   */
  target(key, index) {
    const { events } = this.details;
    const from = events[index];
    const all = [...events.keys()];
    const own = all.filter((other) => events[other].lane === from.lane);
    /** @param {number} direction */
    const across = (direction) => {
      /** @param {number} other */
      const lanesAway = (other) => (events[other].lane - from.lane) * direction;
      /** @param {number} other */
      const distance = (other) => Math.abs(events[other].x - from.x);
      const beyond = all.filter((other) => lanesAway(other) > 0);
      return beyond.sort((a, b) => lanesAway(a) - lanesAway(b) || distance(a) - distance(b))[0];
    };
    /** @type {Record<string, number | undefined>} */
    const targets = {
      ArrowLeft: own[own.indexOf(index) - 1],
      ArrowRight: own[own.indexOf(index) + 1],
      ArrowUp: across(-1),
      ArrowDown: across(1),
      Home: own[0],
      End: own.at(-1),
      s: from.sender,
      Enter: index,
      " ": index,
    };
    return key in targets ? (targets[key] ?? index) : undefined;
  }

  /** @param {number} index */
  focus(index) {
    this.select(index);
    this.marks[index].focus();
  }

  /**
   * Scrolls to an event, and to as much of the evidence before it as fits.
   * @param {number} index
   */
  reveal(index) {
    if (!this.scroller) return;
    const { events } = this.details;
    const named = events.filter((_, other) => this.marks[other].querySelector(".remark"));
    const start = Math.min(...named.map((event) => event.x), events[index].x) - 170;
    const [width, { x }] = [this.scroller.clientWidth, events[index]];
    const least = x - Math.max(width - 170, width / 2);
    this.scroller.scrollTo(Math.max(least, Math.min(start, x - width / 2)), 0);
  }

  /**
   * Selects nothing. Tab still stops at one event of the diagram.
   * @param {number} stop
   */
  clear(stop) {
    this.marks.forEach((mark, index) => {
      mark.classList.remove("selected", "past");
      mark.setAttribute("aria-pressed", "false");
      mark.tabIndex = index === stop ? 0 : -1;
    });
    this.cone?.removeAttribute("d");
    const hint = "Select an event to see its line, causal past and state: click it, or use Tab, Enter and the arrow keys.";
    this.pane.replaceChildren(element("p", "absent", hint));
  }

  /** @param {number} index */
  select(index) {
    const { events, files } = this.details;
    const [event, mark] = [events[index], this.marks[index]];
    const past = [...events.keys()].filter((other) => hasInPast(event, other));
    this.clear(index);
    mark.classList.add("selected");
    mark.setAttribute("aria-pressed", "true");
    for (const other of past) this.marks[other].classList.add("past");
    this.cone?.setAttribute("d", this.trace([...past, index].sort((a, b) => a - b)));

    const sentence = mark.querySelector("title")?.textContent?.replace(/^line \d+: /, "") ?? "";
    const place = element("span", "place", `${files[event.file]}:${event.line}`);
    this.pane.replaceChildren(
      element("p", "what", element("b", "", sentence), " ", place),
      element("code", "source", event.source),
      ...showStates(event),
      element("div", "causes", element("h4", "", "Causal past"), this.describe(past)),
    );
  }

  /**
   * A path along the lanes and arrows that join `members`.
   * @param {number[]} members
   */
  trace(members) {
    const { events } = this.details;
    const strokes = members.map((index) => {
      const { x, y, lane } = events[index];
      const before = events.findLastIndex((other, at) => at < index && other.lane === lane);
      const start = before >= 0 && hasInPast(events[index], before) ? events[before].x : x;
      const arrow = this.scroller?.querySelector(`[data-to="${index}"]:not(.doubtful)`);
      return `M${start} ${y}H${x}${arrow?.getAttribute("d") ?? ""}`;
    });
    return strokes.join("");
  }

  /** @param {number[]} past */
  describe(past) {
    const { events, lanes } = this.details;
    const reaches = lanes.flatMap((name, lane) => {
      const last = past.findLast((index) => events[index].lane === lane);
      return last === undefined ? [] : [`${name} to line ${events[last].line}`];
    });
    if (past.length === 0) return element("span", "absent", "no drawn event");
    return `${past.length} drawn event${past.length === 1 ? "" : "s"}: ${reaches.join(", ")}`;
  }
}

// A folded diagram cannot be scrolled to its fault, so it is set up when it is first unfolded.
for (const figure of document.querySelectorAll("figure")) {
  const folded = figure.closest("details:not([open])");
  if (folded) folded.addEventListener("toggle", () => new Figure(figure), { once: true });
  else new Figure(figure);
}
