// Asks for a name and password over the view, so that a session that ends wipes no form.

import { send } from "../api.js";
import { h } from "../dom.js";
import { field, form, session } from "../forms.js";
import { t } from "../words.js";

/** Resolves once somebody has signed in. */
export function signIn() {
  return new Promise((resolve) => {
    const password = { name: "password", type: "password", autocomplete: "current-password" };
    const fields = [
      field("sign.name", { name: "name", required: true, autocomplete: "username" }),
      field("sign.password", { ...password, required: true }),
    ];
    const dialog = h(
      "dialog",
      { "aria-label": t("sign.title"), onclose: () => dialog.isConnected && dialog.showModal() },
      h("h2", {}, t("sign.title")),
      form(fields, "sign.in", submit),
    );

    async function submit(values) {
      Object.assign(session, await send("POST", "api/session", values));
      dialog.remove();
      resolve();
    }
    document.body.append(dialog);
    dialog.showModal();
  });
}
