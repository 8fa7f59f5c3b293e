// Where in the page the reader is: #/units/NAME/TAB/ID?query.

export function here() {
  const [path, query] = location.hash.replace(/^#\/?/, "").split("?");
  const [, unit, tab = "", id] = path.split("/").map(decoded);
  return { unit, tab, id, query: new URLSearchParams(query) };
}

function decoded(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

export const linkTo = (unit, ...parts) =>
  `#/${["units", unit, ...parts]
    .filter((part) => part !== "")
    .map(encodeURIComponent)
    .join("/")}`;

/** The token of a demo's link, which is then wiped from the address bar. A fragment is never sent to a server. */
export function takeToken() {
  const token = here().query.get("token");
  if (token) history.replaceState(null, "", location.hash.split("?")[0]);
  return token;
}
