// Building and updating elements. Strings only ever become text nodes, so users' text cannot turn into markup.

/** el("a.quiet", {href}, "text", child); the attributes may be left out. */
export function el(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag || "div");
  node.classList.add(...classes);
  if (rest[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(rest.shift())) {
      if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
      else node.setAttribute(name, value);
    }
  }
  node.append(...rest.filter(Boolean));
  return node;
}

/** Leaves equal text alone, so that a selection survives and a screen reader stays quiet. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/**
 * Keeps one child of `parent` for each item, in order, and returns the function that does so.
 * `make(item)` gives {node, update(item)}. Children are reused by key, which keeps the keyboard's focus.
 */
export function keyedList(parent, keyOf, make) {
  let rows = new Map();
  return (items) => {
    const focused = document.activeElement;
    const before = rows;
    rows = new Map(items.map((item) => [keyOf(item), before.get(keyOf(item)) ?? make(item)]));
    for (const [key, row] of before) if (!rows.has(key)) row.node.remove();
    for (const item of items) rows.get(keyOf(item)).update?.(item);
    let place = parent.firstChild;
    for (const { node } of rows.values()) {
      if (node === place) place = place.nextSibling;
      else parent.insertBefore(node, place);
    }
    if (focused !== document.activeElement && parent.contains(focused)) focused.focus({ preventScroll: true });
  };
}

/** A titled panel. `tools` stand at the right of the title. */
export function card(name, title, tools, ...body) {
  return el("section.card", { id: name, "aria-label": title }, el("header", el("h2", title), tools), ...body);
}

/** Buttons of which one is pressed. `options` maps each label to its value. */
export function choice(label, options, chosen, onChoose) {
  const buttons = Object.entries(options).map(([text, value]) => {
    const onclick = () => {
      for (const each of buttons) each.setAttribute("aria-pressed", each === button);
      onChoose(value);
    };
    const button = el("button", { type: "button", "aria-pressed": value === chosen, onclick }, text);
    return button;
  });
  return el(".choice", { role: "group", "aria-label": label }, ...buttons);
}

/** A row of headline figures. show() takes, for each label, its [value, remark, tone]. */
export function headlines(labels) {
  const cells = labels.map((label) => el("div", el("dt", label), el("dd.value"), el("dd.remark")));
  const show = (figures) =>
    figures.forEach(([text, remark, tone = ""], index) => {
      const [, value, below] = cells[index].children;
      setText(value, text);
      setText(below, remark);
      value.dataset.tone = tone;
    });
  return { node: el("dl.headlines", ...cells), show };
}
