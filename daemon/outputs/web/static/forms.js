// Forms. Live updates never touch one, so what is half typed stays.

import { h, show } from "./dom.js";
import { recall, remember } from "./preferences.js";
import { failure } from "./parts.js";
import { t } from "./words.js";

/** Who has signed in, or null where the post has no users. A `viewer` may only look. */
export const session = { user: null, viewer: false };
// A figure with either decimal mark.
export const DECIMAL = { inputmode: "decimal", pattern: "\\s*[0-9]+([.,][0-9]+)?\\s*" };
export const decimal = (text) => Number(text.replace(",", "."));

export function field(key, attributes, hint = null) {
  const input = h("input", { autocomplete: "off", ...attributes });
  return h("label", {}, h("span", {}, t(key)), input, hint && h("small", {}, hint));
}

export function choice(key, name, options, chosen = null) {
  const option = ([value, text]) => h("option", { value, selected: value === chosen }, text);
  return h("label", {}, h("span", {}, t(key)), h("select", { name }, options.map(option)));
}

export function authorField() {
  const attributes = { name: "by", required: true, maxlength: 200, value: recall("name") };
  return !session.user && field("form.by", { ...attributes, autocomplete: "name" });
}

/** `submit` gets the values by name. It may return a line to show, or throw a refusal. */
export function form(fields, action, submit, ...otherButtons) {
  const outcome = h("div", { role: "status" });
  const button = h("button", { class: "primary" }, t(action));
  const buttons = h("div", { class: "buttons" }, button, otherButtons);
  const element = h("form", { onsubmit }, h("div", { class: "fields" }, fields), buttons, outcome);

  async function onsubmit(event) {
    event.preventDefault();
    // A disabled button would drop the keyboard's focus.
    if (button.getAttribute("aria-disabled") === "true") return;
    const values = Object.fromEntries(new FormData(element));
    if (values.by) remember("name", values.by);
    button.setAttribute("aria-disabled", "true");
    show(outcome, h("p", { class: "note" }, t("form.working")));
    try {
      const line = await submit(values, element);
      show(outcome, line && h("p", { class: "success" }, line));
    } catch (error) {
      show(outcome, failure(error));
    }
    button.setAttribute("aria-disabled", "false");
  }
  return element;
}

export function openDialog(title, fields, action, submit) {
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, t("form.cancel"));
  const submitAndClose = (values) => submit(values).then(() => dialog.close());
  const dialog = h(
    "dialog",
    { "aria-label": title, onclose: () => dialog.remove() },
    h("h2", {}, title),
    form(fields, action, submitAndClose, cancel),
  );
  document.body.append(dialog);
  dialog.showModal();
}
