// The one modal dialog, which confirms an action or asks for its values.

import { $, html, patch } from "./dom.js";

// Opens the dialog, and returns a promise of the result that the user confirmed, or of undefined.
//
// `preview` is called after each change of `fields`. It returns { result, lines, doubts }: `lines`
// say exactly what will happen, and `result` is undefined while that cannot be confirmed.
export function ask(title, action, preview, fields = []) {
  const dialog = $("dialog");
  let shown;
  const refresh = () => {
    const { result, lines = [], doubts = [] } = preview();
    shown = result;
    patch($("dialog-text"), lines.map((line) => html("p", {}, line)), doubts.map((doubt) => html("p", { class: "doubt" }, doubt)));
    patch($("confirm"), doubts.length ? `${action} anyway` : action);
    $("confirm").disabled = result === undefined;
  };
  patch($("dialog-title"), title);
  $("dialog-fields").replaceChildren(...fields.map(({ element }) => element), ...fields.map(({ problem }) => problem));
  dialog.oninput = refresh;
  refresh();
  dialog.showModal();
  // The key or the click that opened the dialog must not also confirm it.
  (fields[0]?.input ?? $("dismiss")).focus();
  return new Promise((resolve) => {
    const close = (result) => {
      resolve(result);
      dialog.close();
    };
    $("confirm").onclick = ({ detail }) => detail < 2 && close(shown);
    $("dismiss").onclick = dialog.oncancel = () => close();
  });
}

export const confirm = (title, action, lines, doubts = []) => ask(title, action, () => ({ result: true, lines, doubts }));
