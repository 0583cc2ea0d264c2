// Building and updating the document. Text only ever becomes text nodes, never markup.

export function h(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (isGiven(value)) element.setAttribute(name, value === true ? "" : value);
  }
  return show(element, children);
}

const isGiven = (value) => value !== null && value !== undefined && value !== false;

export function show(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(isGiven));
  return element;
}

const shownFrom = new WeakMap();

/** Rebuilds the element only when `facts` change, so that selection and focus are left alone. */
export function showOnChange(element, facts, build) {
  const fingerprint = JSON.stringify(facts);
  if (shownFrom.get(element) === fingerprint) return;
  shownFrom.set(element, fingerprint);
  const controls = () => [...element.querySelectorAll("a, button, summary")];
  const place = controls().indexOf(document.activeElement);
  show(element, build(facts));
  if (place >= 0) (controls()[place] ?? controls().at(-1))?.focus({ preventScroll: true });
}

/** Makes `wanted` the children. A node loses focus when moved, so the others move around it. */
export function arrange(parent, wanted) {
  const kept = new Set(wanted);
  for (const child of [...parent.children]) if (!kept.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const child of wanted) {
    if (child === next || child.contains(document.activeElement)) next = child.nextElementSibling;
    else parent.insertBefore(child, next);
  }
}

/** A function that shows a list in `parent`, keeping one `{element, update}` for each key. */
export function keyedList(parent, keyOf, create) {
  let parts = new Map();
  return (items) => {
    const earlier = parts;
    parts = new Map(items.map((item) => [keyOf(item), earlier.get(keyOf(item)) ?? create(item)]));
    for (const item of items) parts.get(keyOf(item)).update(item);
    arrange(
      parent,
      [...parts.values()].map((part) => part.element),
    );
  };
}

/** The address of a view, such as `#/circuit?name=7P`. */
export function address(view, parameters = {}) {
  return `#/${view}${queryOf(parameters)}`;
}

export function queryOf(parameters) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, v]) => isGiven(v)));
  return `${query}` && `?${query}`;
}
